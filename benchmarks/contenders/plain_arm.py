"""ARM for the Python contenders, over any store of JSON values, in as few reads and writes as it takes.

It does only what the workload needs: Standard quotes, the venue's 105% in 1 s netted by type, and the
member's reset. Orders are dropped undecoded, and nothing is validated, deduplicated or rejected. A quote
is one write and no read: a trigger pulls nothing, but quotes from before the reset are then taken as gone.

It imports nothing of riskfuse's, as it also runs in another environment.
"""

import io
import json
from pathlib import Path
from typing import Any, Final, Protocol

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

Message = dict[str, Any]

_HEADER_BYTES: Final = 10
_WHOLE: Final = 10**12
_LIMIT: Final = _WHOLE * 105 // 100
_PERIOD_NS: Final = 10**9


class Store(Protocol):
    def get(self, key: str, /) -> Any: ...

    def set(self, key: str, value: Any, /) -> None: ...


def _schema(name: str) -> tuple[bytes, Any]:
    """Without logical types, so that no price is made a Decimal only to be ignored."""
    text = (Path(__file__).parents[2] / "schemas" / f"{name}.avsc").read_text("utf-8")
    schema = json.loads(text, object_hook=lambda part: "bytes" if "logicalType" in part else part)
    header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))
    return header, fastavro.parse_schema(schema)


_SCHEMAS: Final = dict(map(_schema, ("quote", "execution", "reset")))


def decide(value: bytes, store: Store) -> bytes | None:
    """Applies one record. Returns the command, if it triggers ARM."""
    schema = _SCHEMAS.get(value[:_HEADER_BYTES])
    if schema is None:
        return None
    event: Any = fastavro.schemaless_reader(io.BytesIO(value[_HEADER_BYTES:]), schema, None)
    mpid, ts = event["mpid"], event["ts"]
    if "sides" in event:
        for side in event["sides"]:
            store.set(f"{mpid} {side['instrument']} {side['side']}", [side["size"], ts])
    elif event.get("source") == "quote":
        return _on_fill(event, store)
    elif event.get("protection") == "arm":
        count = store.get(key := f"{mpid} {event['class']}")
        if count is not None and count["blocked"]:
            store.set(key, {"blocked": False, "since": ts, "fills": []})
    return None


def _on_fill(fill: Message, store: Store) -> bytes | None:
    mpid, instrument, ts, qty = fill["mpid"], fill["instrument"], fill["ts"], fill["qty"]
    key = f"{mpid} {instrument[:-15]}"
    count = store.get(key) or {"blocked": False, "since": 0, "fills": []}
    if count["blocked"]:
        return None
    size, quoted_at = store.get(f"{mpid} {instrument} {fill['side']}") or (0, 0)
    share = qty * _WHOLE // (size if size and quoted_at >= count["since"] else qty)
    fills = [earlier for earlier in count["fills"] if earlier[0] > ts - _PERIOD_NS]
    fills.append([ts, int(instrument[-9] == "P"), share if fill["side"] == "buy" else -share])
    net = [0, 0]
    for _, is_put, bought in fills:
        net[is_put] += bought
    blocked = abs(net[0]) + abs(net[1]) >= _LIMIT
    store.set(key, {"blocked": blocked, "since": count["since"], "fills": [] if blocked else fills})
    return f"{key} {ts}".encode() if blocked else None
