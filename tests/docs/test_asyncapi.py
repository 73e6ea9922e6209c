"""docs/asyncapi.json is current and complete, and AsyncAPI's own parser accepts it."""

import fcntl
import json
import shutil
from pathlib import Path

import pytest

from riskfuse.schemas.avro import wire
from tests import ROOT
from tests.support.tools import run
from tools import asyncapi

DOCUMENT = ROOT / "docs" / "asyncapi.json"
# What `asyncapi validate` runs. That command itself needs a later Node, and reports its use to its makers.
PACKAGES = {"@asyncapi/parser": "3.6.6", "@asyncapi/avro-schema-parser": "3.1.0"}


@pytest.fixture(scope="module")
def validate():
    home = ROOT / "build" / "-".join(["asyncapi", *PACKAGES.values()])
    home.mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "installed").exists():
            quiet = [
                "--no-package-lock",
                "--ignore-scripts",
                "--no-audit",
                "--no-fund",
                "--no-update-notifier",
            ]
            run("npm", "install", "--prefix", home, *quiet, *map("@".join, PACKAGES.items()))
            (home / "installed").touch()
    script = Path(__file__).with_name("validate_asyncapi.cjs")
    return lambda path: json.loads(run("node", script, path, cwd=home))


def test_the_document_is_current():
    assert DOCUMENT.read_text() == asyncapi.text(), "run make generate"


def test_every_public_schema_is_on_a_topic():
    assert set(wire.PUBLIC) <= set(asyncapi.document()["components"]["messages"])


@pytest.mark.slow
def test_asyncapis_parser_accepts_it_and_finds_every_field(validate):
    found = validate(DOCUMENT)

    assert found["faults"] == []
    for name in wire.PUBLIC:
        assert found["fields"][name] == [field["name"] for field in wire.SCHEMAS[name]["fields"]]


@pytest.mark.parametrize(
    ("file", "right", "wrong", "fault"),
    [
        ("docs/asyncapi.json", '"receive"', '"hear"', '"action" property must be equal to one of'),
        ("schemas/route.avsc", '"string"', '"text"', "undefined type name"),
    ],
    ids=["document", "schema"],
)
@pytest.mark.slow
def test_the_parser_refuses_what_is_wrong(validate, tmp_path, file, right, wrong, fault):
    shutil.copytree(ROOT / "schemas", tmp_path / "schemas")
    (tmp_path / "docs").mkdir()
    copy = shutil.copy(DOCUMENT, tmp_path / "docs")
    (tmp_path / file).write_text((ROOT / file).read_text().replace(right, wrong))

    assert fault in "\n".join(validate(copy)["faults"])
