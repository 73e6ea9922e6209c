"""Where Kafka is: a flag, else a RISKFUSE_* variable, else the config file, else the default."""

import argparse
import os
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._files.settings import read_toml
from schemas import fields
from schemas.events import Record
from schemas.fields import BadInputError

if TYPE_CHECKING:
    from streams.cluster import Cluster

DEFAULT_PORT: Final = 9092
_PROPERTY_VARIABLE: Final = "RISKFUSE_X_"


def add_kafka_command(
    subparsers: Subparsers, name: str, summary: str, more: str = ""
) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {more}"
    )
    add_connection_options(parser)
    return parser


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Kafka").add_argument
    add("--bootstrap", metavar="HOST:PORT", help=f"or RISKFUSE_BOOTSTRAP (default: 127.0.0.1:{DEFAULT_PORT})")
    add(
        "--prefix",
        metavar="NAME",
        help="of every topic, group and id; or RISKFUSE_PREFIX (default: riskfuse)",
    )
    add(
        "-X",
        dest="properties",
        action="append",
        default=[],
        type=_property,
        metavar="KEY=VALUE",
        help="a librdkafka property; or a variable such as RISKFUSE_X_SECURITY_PROTOCOL",
    )
    add("--config", metavar="FILE", help="TOML with bootstrap, prefix and [properties]; or RISKFUSE_CONFIG")


def positive_seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) <= 86_400:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be a number of seconds, above 0 and up to 86400")


class Count:
    """An argparse type: a whole number within bounds."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most

    def __call__(self, text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and self._least <= int(text) <= self._most):
            raise argparse.ArgumentTypeError(f"must be a whole number from {self._least:,} to {self._most:,}")
        return int(text)


def _property(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError("must be KEY=VALUE")  # not echoed: it may be a password
    return key, value


def cluster_from(args: argparse.Namespace) -> "Cluster":
    from streams.cluster import Cluster

    path = args.config or os.environ.get("RISKFUSE_CONFIG")
    config = _read_config(path) if path else {}

    def chosen(name: str, default: str) -> str:
        return getattr(args, name) or os.environ.get(f"RISKFUSE_{name.upper()}") or config.get(name, default)

    from_variables = {
        name.removeprefix(_PROPERTY_VARIABLE).lower().replace("_", "."): value
        for name, value in os.environ.items()
        if name.startswith(_PROPERTY_VARIABLE)
    }
    properties = _flat(config.get("properties", {})) | from_variables | dict(args.properties)
    return Cluster(chosen("bootstrap", f"127.0.0.1:{DEFAULT_PORT}"), chosen("prefix", "riskfuse"), properties)


def _read_config(path: str) -> Record:
    config, known = read_toml(path)[1], {"bootstrap": str, "prefix": str, "properties": dict}
    for key, value in config.items():
        if key not in known:
            raise BadInputError(path, str(fields.unknown_key(key, known)))
        if not isinstance(value, known[key]):
            raise BadInputError(path, f"{key}: must be {'text' if known[key] is str else 'a table'}")
    return config


def _flat(table: Record, within: str = "") -> dict[str, str]:
    """TOML reads an unquoted `security.protocol` as nested tables."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{within}{key}.")
        elif isinstance(value, list):
            flat[within + key] = ",".join(map(str, value))
        else:
            flat[within + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat
