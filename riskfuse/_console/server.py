"""Serves the page and runs surveillance, on one event loop, until a signal or a failure."""

import asyncio
import logging
import signal
import socket
import ssl
from contextlib import suppress
from typing import Final

from aiohttp import web

from riskfuse._console.api import Api
from riskfuse._console.auth import Guard
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.surveillance.app import SurveillanceOptions
from riskfuse.streams.surveillance.service import Surveillance

_SHUTDOWN_S: Final = 0.2  # event streams never end by themselves, so they are not waited for

_log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise RiskfuseError(f"cannot listen on {host} port {port}: {cause}") from None


def tls_from(certificate: str, key: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, lambda: "")
    except OSError as error:
        raise BadInputError("--tls-cert and --tls-key", f"cannot be used: {error.strerror}") from None
    return context


async def serve(
    cluster: Cluster,
    partitions: int,
    options: SurveillanceOptions,
    guard: Guard,
    on: socket.socket,
    tls: ssl.SSLContext | None,
) -> None:
    surveillance = Surveillance(cluster, partitions, options)
    api = Api(cluster, surveillance, guard)
    runner = web.AppRunner(api.application(), access_log=None, shutdown_timeout=_SHUTDOWN_S)
    await runner.setup()
    try:
        await web.SockSite(runner, on, ssl_context=tls).start()
        running = asyncio.create_task(surveillance.run(api.on_change))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        host, port = on.getsockname()[:2]
        where = f"[{host}]" if ":" in host else host
        _log.info("the console is at %s://%s:%d/", "https" if tls else "http", where, port)
        with suppress(asyncio.CancelledError):
            await running
    finally:
        await runner.cleanup()
