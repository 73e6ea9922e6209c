"""A consumer of this release goes on working when a later one adds fields and enum symbols."""

import copy
import io
import json

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from riskfuse import Gateway, Quote
from riskfuse.schemas.avro import wire
from tests.support.days import OPEN, option
from tests.support.deployment import until


def fingerprint_of(schema):
    return fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")


def test_a_worker_lists_each_schema_once(deployment):
    for _ in range(2):
        deployment.worker().await_log("running").stop()

    listed = deployment.records("schemas")

    assert len(listed) == len(wire.SCHEMAS)
    assert all(entry["fingerprint"] == fingerprint_of(json.loads(entry["schema"])) for entry in listed)


def test_a_block_from_a_newer_release_is_enforced(deployment):
    schema = copy.deepcopy(wire.SCHEMAS["command"])
    schema["fields"].insert(1, {"name": "lifts_at", "type": ["null", "long"], "default": None})
    next(field for field in schema["fields"] if field["name"] == "protection")["type"]["symbols"].append(
        "delta"
    )
    block = {
        "type": "block",
        "id": "0-1-1",
        "ts": OPEN,
        "seq": 1,
        "trigger_id": "0-1-0",
        "protection": "delta",
    }
    block |= {"cause": {"topic": "t", "partition": 0, "offset": 0}, "lifts_at": OPEN + 1}
    block |= {"mpid": "LONE", "class": "SPY", "covers": ["standard_quote"], "admits": ["withdrawal"]}
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, block)

    with Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix) as gateway:
        deployment.produce("schemas", 0, json.dumps(schema).encode(), fingerprint_of(schema).encode())
        deployment.produce(
            "commands", 0, b"\xc3\x01" + bytes.fromhex(fingerprint_of(schema)) + body.getvalue()
        )
        until(lambda: gateway.poll(0.1), "the block")
        refusal = gateway.blocked_by(Quote(mpid="LONE", instrument=option(), side="buy", size=1))

    assert (refusal["trigger_id"], refusal["protection"]) == ("0-1-0", "unknown")
    assert [command["id"] for command in deployment.records("commands")] == ["0-1-1"]
