"""Decides who may use the console: it checks each request's Host, its origin and its token.

The credentials file holds only each token's hash, so reading the file lets nobody in. There are no cookies,
so a browser never sends a credential by itself. On loopback the console may run with no credentials, and
then the checks of Host and Origin are what keep other sites out.
"""

import hashlib
import ipaddress
import json
import logging
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Final, Literal, NamedTuple, get_args

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from riskfuse._files.settings import read_toml
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown

ConsoleRole = Literal["viewer", "help_desk", "member"]
ROLES: Final[tuple[ConsoleRole, ...]] = get_args(ConsoleRole)

_KEYS: Final = ("name", "role", "firm", "token_sha256")
_TOKEN_BYTES: Final = 32  # too many to guess, so a fast hash is enough

_log = logging.getLogger(__name__)

PROBES: Final = ("/livez", "/readyz")  # a probe has no token, and may use any Host

_LOOPBACK_NAMES: Final = ("localhost", "127.0.0.1", "::1")
_HOST: Final = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?", re.ASCII)
_HEADERS: Final = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "riskfuse",
    "X-Content-Type-Options": "nosniff",
}


class User(NamedTuple):
    name: str
    role: ConsoleRole
    firm: str | None = None  # only a member has one


def user_from(entry: Record) -> User:
    role = fields.choice("role", entry.get("role"), ROLES)
    if role != "member" and entry.get("firm") is not None:  # ignoring it would show more than was meant
        raise BadInputError("firm", f"only a member has one; a {role} sees every firm")
    firm = fields.name("firm", entry.get("firm")) if role == "member" else None
    return User(fields.name("name", entry.get("name")), role, firm)


def new_entry(user: User) -> tuple[str, str]:
    """Returns a new token, and its entry for the credentials file."""
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    entry = user._asdict() | {"token_sha256": _hash(token)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items() if value]
    return token, "\n".join(["", "[[user]]", *lines])


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Credentials:
    """The users in the credentials file. It is read again on a change, so a token can be withdrawn."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stamp = self._stamp_now()
        self._is_broken = False
        self._users = _read(path)
        if not self._users:
            raise BadInputError(path, "has no [[user]]; `riskfuse console-user` prints one")

    def user_of(self, token: str) -> User | None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp, self._is_broken = stamp, False
            try:
                self._users = _read(self._path)
            except (RiskfuseError, OSError) as error:
                _log.error("nobody can sign in until this is fixed: %s", error)
                self._is_broken = True
        if self._is_broken:  # the fault itself stays in the log, as the caller may be anybody
            cause = "the console cannot read its credentials file, so nobody can sign in"
            raise Refusal(503, f"{cause}; its log says what to fix")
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


class Refusal(RiskfuseError):
    """An error with its HTTP status. Nothing was sent to the engine, unless the status is 504."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def host_named(text: str) -> str | None:
    """Returns the name or address in a Host header, without its port."""
    match = _HOST.fullmatch(text.lower())
    return match and (match[1] or match[2])


class Guard:
    def __init__(self, hosts: Iterable[str], users: Credentials | User) -> None:
        """If `users` is one user and not credentials, every request is treated as that user's."""
        self._hosts = {*_LOOPBACK_NAMES, *hosts}
        self._users = users

    def user_of(self, request: web.Request) -> User:
        if isinstance(self._users, User):
            return self._users
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        user = self._users.user_of(token.strip()) if scheme.lower() == "bearer" else None
        if user is None:
            raise Refusal(401, "this needs a known token, as `Authorization: Bearer TOKEN`")
        return user

    def _check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        if host_named(host) not in self._hosts:
            raise Refusal(421, f"this console does not answer to {shown(host)}; see --allow-host")
        if request.path.startswith("/api/"):
            ours = (None, f"http://{host}", f"https://{host}")
            site = request.headers.get("Sec-Fetch-Site", "none")
            if request.headers.get("Origin") not in ours or site not in ("same-origin", "none"):
                raise Refusal(403, "another site may not use this API")
            self.user_of(request)

    def middleware(self) -> Middleware:
        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            try:
                if request.path not in PROBES:
                    self._check(request)
                return await handler(request)
            except Refusal as refusal:
                is_unsent = request.method == "POST" and refusal.status == 503
                return _error(refusal.status, str(refusal), {"sent": False} if is_unsent else None)
            except BadInputError as error:
                return _error(400, str(error))
            except RiskfuseError as error:
                _log.warning("%s %s: %s", request.method, request.path, error)
                return _error(503, str(error))
            except web.HTTPException as error:
                return _error(error.status, error.text or error.reason)

        return guarded


def _error(status: int, message: str, more: Record | None = None) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": message} | (more or {}), status=status, headers=headers)


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
