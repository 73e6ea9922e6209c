"""Reads the settings for connecting to Kafka.

Each comes from the caller, else from a RISKFUSE_* variable, else from the config file, else from a default.
Any property's value may hold `${file:PATH}` or `${env:NAME}`. No message here quotes a value.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Final
from urllib.parse import unquote

from riskfuse._files.settings import read_toml
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.properties import REFERENCE, Properties

if TYPE_CHECKING:
    from riskfuse.streams.kafka.cluster import Cluster

DEFAULT_PORT: Final = 9092
SECRET_BYTES_MAX: Final = 1 << 20  # four times the size of a bundle of every public CA

_KEYS: Final = {"bootstrap": str, "prefix": str, "properties": dict, "registry": dict}
_URL: Final = re.compile(r"(https?://)(?:([^/]*)@)?([^/@\s]+(?:/[^@\s]*)?)")
_NOT_TEXT: Final = re.compile(r"[\0\ud800-\udfff]")  # librdkafka would cut the value short, or drop it
_REGISTRY_NUMBER: Final = re.compile(r"timeout|cache\.capacity|.*\.(retries|ms|sec)")


def load_cluster(
    config: str | os.PathLike[str] | None = None,
    *,
    bootstrap: str | None = None,
    prefix: str | None = None,
    properties: Mapping[str, str] | None = None,
    registry: str | None = None,
) -> "Cluster":
    from riskfuse.streams.kafka.cluster import Cluster

    given = {"config": config, "bootstrap": bootstrap, "prefix": prefix, "registry": registry}
    for name in (name for name, value in given.items() if value == ""):
        raise BadInputError(name, "is empty")  # a script's unset variable must not mean another deployment
    path = config or os.environ.get("RISKFUSE_CONFIG")
    file = _read(os.fspath(path)) if path else {}
    kafka = _flat(file.get("properties", {})) | _variables("RISKFUSE_X_") | dict(properties or {})
    schema_registry = _flat(file.get("registry", {})) | _variables("RISKFUSE_REGISTRY_X_")
    if url := registry or os.environ.get("RISKFUSE_REGISTRY"):
        schema_registry["url"] = url
    return Cluster(
        bootstrap
        or os.environ.get("RISKFUSE_BOOTSTRAP")
        or file.get("bootstrap", f"127.0.0.1:{DEFAULT_PORT}"),
        prefix or os.environ.get("RISKFUSE_PREFIX") or file.get("prefix", "riskfuse"),
        _resolved(kafka),
        _registry(schema_registry),
    )


def archive_folders() -> list[Path]:
    """Lists the folders in RISKFUSE_ARCHIVE, which are separated as those of PATH are."""
    return [Path(each) for each in os.environ.get("RISKFUSE_ARCHIVE", "").split(os.pathsep) if each]


def _read(path: str) -> Record:
    try:
        config = read_toml(path)[1]
    except BadInputError as error:  # the message ends by quoting the line, which may hold a password
        raise BadInputError(error.field, error.cause.partition(", in ")[0]) from None
    except OSError as error:
        raise BadInputError(path, error.strerror or "cannot be read") from None
    if not config:  # a failed mount leaves an empty file, and the default connection is not encrypted
        raise BadInputError(path, "sets nothing")
    for key, value in config.items():
        if key not in _KEYS:
            raise BadInputError(path, str(fields.unknown_key(key, _KEYS)))
        if not isinstance(value, _KEYS[key]):
            raise BadInputError(path, f"{key}: must be {'text' if _KEYS[key] is str else 'a table'}")
    return config


def _flat(table: Record, within: str = "") -> dict[str, str]:
    """Flattens nested tables, which is how TOML reads an unquoted key such as `security.protocol`."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{within}{key}.")
        elif isinstance(value, list):
            flat[within + key] = ",".join(map(str, value))
        else:
            flat[within + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat


def _variables(start: str) -> dict[str, str]:
    return {
        name.removeprefix(start).lower().replace("_", "."): value
        for name, value in os.environ.items()
        if name.startswith(start)
    }


def _resolved(values: Mapping[str, str], within: str = "") -> Properties:
    """Replaces each reference by its value. It does so once, as a password may look like a reference."""
    resolved = Properties(secret=[key for key, value in values.items() if REFERENCE.search(value)])
    for key, value in values.items():
        try:
            resolved[key] = REFERENCE.sub(_referred_to, value)
            if _NOT_TEXT.search(resolved[key]):
                raise BadInputError("", "must be UTF-8 text, with no NUL")
        except BadInputError as error:
            raise error.within(within + key) from None
    return resolved


def _referred_to(reference: re.Match[str]) -> str:
    kind, name, closed = reference.groups()
    if not name or not closed:
        raise BadInputError("", "a reference must be ${file:PATH} or ${env:NAME}")
    if value := _file_text(name) if kind == "file" else os.environ.get(name):
        return value
    raise BadInputError(
        "", f"{name} is empty" if kind == "file" else f"the variable {name} is not set, or empty"
    )


def _file_text(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(SECRET_BYTES_MAX + 1)
    except (OSError, ValueError) as error:
        raise BadInputError("", f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > SECRET_BYTES_MAX:
        raise BadInputError("", f"{path} has over {SECRET_BYTES_MAX:,} bytes")
    try:
        return data.decode("utf-8-sig").rstrip("\r\n")  # editors and `echo` end a file with a newline
    except UnicodeDecodeError:
        raise BadInputError("", f"{path} is not UTF-8 text") from None


def _registry(values: Mapping[str, str]) -> Properties:
    """Builds SchemaRegistryClient's settings. A password is moved out of the URL, which messages print."""
    settings = _resolved(values, "registry.")
    if not settings:
        return settings
    urls = [_URL.fullmatch(url.strip()) for url in settings.get("url", "").split(",")]
    if not all(urls):
        raise BadInputError("registry.url", "must be given, as http://HOST:PORT or https://HOST:PORT")
    settings["url"] = ",".join(url[1] + url[3] for url in urls if url)
    if user := next((url[2] for url in urls if url and url[2]), None):
        settings.setdefault("basic.auth.user.info", unquote(user))
    for key in filter(_REGISTRY_NUMBER.fullmatch, settings):
        if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,12})?", settings[key]):
            raise BadInputError(f"registry.{key}", "must be a number")
        settings[key] = float(settings[key]) if "." in settings[key] else int(settings[key])
    return settings
