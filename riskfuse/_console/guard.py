"""What every request passes through: its Host, where it came from, its token, and the form of a refusal.

There are no cookies, so a browser never sends a credential by itself. On loopback with no credentials it
needs none, and there the checks of Host and Origin are what keep other sites out.
"""

import ipaddress
import logging
import re
from collections.abc import Iterable
from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from riskfuse._console.users import Credentials, User
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.fields import shown

PROBES: Final = ("/livez", "/readyz")  # a prober has no token, and calls by whatever address it has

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

_log = logging.getLogger(__name__)


class Refusal(RiskfuseError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def host_named(text: str) -> str | None:
    """The name or address in a Host header, without its port."""
    match = _HOST.fullmatch(text.lower())
    return match and (match[1] or match[2])


class Guard:
    def __init__(self, hosts: Iterable[str], users: Credentials | User) -> None:
        """Given one user in place of credentials, it takes everybody for that one."""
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
                return _error(refusal.status, str(refusal))
            except BadInputError as error:
                return _error(400, str(error))
            except RiskfuseError as error:
                _log.warning("%s %s: %s", request.method, request.path, error)
                return _error(503, str(error))
            except web.HTTPException as error:
                return _error(error.status, error.text or error.reason)

        return guarded


def _error(status: int, message: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": message}, status=status, headers=headers)


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
