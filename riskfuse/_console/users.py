"""Who may use the console. The file holds only each token's hash, so reading it lets nobody in."""

import hashlib
import json
import logging
import re
import secrets
from pathlib import Path
from typing import Final, NamedTuple

from riskfuse._files.settings import read_toml
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Record

ROLES: Final = ("viewer", "help_desk", "member")

_KEYS: Final = ("name", "role", "firm", "token_sha256")
_TOKEN_BYTES: Final = 32  # beyond guessing, which is why a quick hash will do

_log = logging.getLogger(__name__)


class User(NamedTuple):
    name: str
    role: str
    firm: str | None = None  # a member's


def user_from(entry: Record) -> User:
    role = fields.choice("role", entry.get("role"), ROLES)
    if role != "member" and entry.get("firm") is not None:  # ignoring it would show more than was meant
        raise BadInputError("firm", f"only a member has one; a {role} sees every firm")
    firm = fields.name("firm", entry.get("firm")) if role == "member" else None
    return User(fields.name("name", entry.get("name")), role, firm)


def new_entry(user: User) -> tuple[str, str]:
    """A new token, and the lines of the file that let it in."""
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    entry = user._asdict() | {"token_sha256": _hash(token)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items() if value]
    return token, "\n".join(["", "[[user]]", *lines])


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Credentials:
    """Follows the file, so that a token is withdrawn by deleting its entry."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stamp = self._stamp_now()
        self._users = _read(path)
        if not self._users:
            raise BadInputError(path, "has no [[user]]; `riskfuse console-user` prints one")

    def user_of(self, token: str) -> User | None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp, self._users = stamp, {}
            try:
                self._users = _read(self._path)
            except (RiskfuseError, OSError) as error:
                _log.error("nobody can sign in until this is put right: %s", error)
        return self._users.get(_hash(token))

    def _stamp_now(self) -> tuple[int, ...] | None:
        try:
            stat = Path(self._path).stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size


def _read(path: str) -> dict[str, User]:
    document, users = read_toml(path)[1], {}
    entries = document.pop("user", [])
    for key in document:
        raise BadInputError(path, str(fields.unknown_key(key, ["user"])))
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise BadInputError(path, "user: write each as a [[user]] table")
    for number, entry in enumerate(entries, 1):
        try:
            digest = _digest_of(entry)
            if digest in users:
                raise BadInputError("token_sha256", "an earlier user has the same")
            users[digest] = user_from(entry)
        except BadInputError as error:
            raise BadInputError(f"{path}: user {number}", str(error)) from None
    return users


def _digest_of(entry: Record) -> str:
    for key in sorted(entry.keys() - _KEYS):
        raise fields.unknown_key(key, _KEYS)
    digest = entry.get("token_sha256")
    if not isinstance(digest, str) or not re.fullmatch("[0-9a-fA-F]{64}", digest):
        raise BadInputError("token_sha256", "must be 64 hex digits")  # not shown: it may be the token itself
    if digest.lower() == _hash(""):
        raise BadInputError("token_sha256", "is the hash of an empty token")
    return digest.lower()
