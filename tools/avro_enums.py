"""Writes the names in the table of protections into the `Protection` enum of every Avro schema."""

import json
import re
from pathlib import Path
from typing import Final

from riskfuse.schemas.protections import PROTECTIONS

SCHEMAS: Final = Path(__file__).parents[1] / "schemas"
_SYMBOLS: Final = re.compile(r'("name": "Protection", "symbols": )\[[^]]*\]')


def generated(text: str) -> str:
    return _SYMBOLS.sub(lambda match: match[1] + json.dumps(["unknown", *PROTECTIONS]), text)


if __name__ == "__main__":
    for path in SCHEMAS.glob("*.avsc"):
        path.write_text(generated(path.read_text("utf-8")), "utf-8")
