"""Writes log lines on standard error, as text or JSON, for the commands that run until stopped."""

import argparse
import json
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from riskfuse._text.terminal import escaped
from riskfuse.schemas import fields
from riskfuse.schemas.errors import RiskfuseError

_VARIABLE: Final = "RISKFUSE_LOG_FORMAT"

_log = logging.getLogger("riskfuse")


def _time_of(record: logging.LogRecord) -> str:
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(record.created))}.{int(record.msecs):03d}Z"


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{_time_of(record)} {record.levelname.lower()} {escaped(record.getMessage())}"


class _Json(logging.Formatter):
    """Writes one JSON object. `extra={"facts": {...}}` adds keys, but cannot replace the standard ones."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "ts": _time_of(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        facts = {key: value for key, value in getattr(record, "facts", {}).items() if key not in line}
        return json.dumps(line | facts, default=str)


_FORMATTERS: Final = {"text": _Text, "json": _Json}


def add_log_option(parser: argparse.ArgumentParser) -> None:
    meaning = f"write the log on standard error in this format (default: {_VARIABLE}, or else text)"
    parser.add_argument("--log-format", choices=_FORMATTERS, help=meaning)


@contextmanager
def logging_from(args: argparse.Namespace, level: int = logging.INFO) -> Iterator[None]:
    """Sets up logging around a command. In the JSON format, an error that ends it is logged as JSON too."""
    chosen = args.log_format or fields.choice(_VARIABLE, os.environ.get(_VARIABLE) or "text", [*_FORMATTERS])
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_FORMATTERS[chosen]())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(chosen == "json")
    try:
        yield
    except Exception as error:
        if chosen == "text":
            raise
        _log.critical("%s", error, exc_info=not isinstance(error, RiskfuseError | OSError))
        raise SystemExit(1) from None
