"""`console` and `console-user`: surveillance with the Help Desk's page, and who may open it."""

import argparse
import logging
import os
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import Count, add_kafka_command, cluster_from
from riskfuse._text.logs import add_log_option, logging_from
from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

if TYPE_CHECKING:
    from riskfuse._console.guard import Guard

DEFAULT_PORT: Final = 8080

_CREDENTIALS: Final = "RISKFUSE_CONSOLE_CREDENTIALS"
_ALERTS: Final = {
    "repeat": ("3/300", "N triggers of one protection and scope"),
    "storm": ("3/10", "ARM triggers of N firms in one class"),
}

_log = logging.getLogger(__name__)


def add_commands(subparsers: Subparsers) -> None:
    more = "Start several to share the work; each gives whole answers."
    parser = add_kafka_command(subparsers, "console", "run surveillance and serve the Help Desk's page", more)
    add = parser.add_argument_group("access").add_argument
    add("--host", default="127.0.0.1", help="any but loopback needs --credentials (default: %(default)s)")
    add(
        "--port",
        type=Count(0, 65_535),
        default=DEFAULT_PORT,
        help="0 picks a free one (default: %(default)s)",
    )
    add("--credentials", metavar="FILE", help=f"the users, as console-user prints them; or {_CREDENTIALS}")
    add("--allow-host", action="append", default=[], metavar="NAME", help="a name that browsers reach it by")
    add("--tls-cert", metavar="FILE", help="serve HTTPS with this certificate chain (PEM)")
    add("--tls-key", metavar="FILE", help="its key, if that is not in the same file")
    add = parser.add_argument_group("surveillance").add_argument
    for name, (default, what) in _ALERTS.items():
        meaning = f"alert on {what} within S seconds (default: %(default)s)"
        add(f"--{name}", type=_count_in_period, default=default, metavar="N/S", help=meaning)
    add("--keep-days", type=Count(1, 3_650), default=7, metavar="N", help="of history (default: %(default)s)")
    add("--rebuild", action="store_true", help="first wipe the console's tables, to make them again")
    add_log_option(parser)
    parser.set_defaults(func=console, usage_error=parser.error)

    summary = "make a token for the console, and print its entry for the credentials file"
    parser = subparsers.add_parser("console-user", help=summary, description=f"M{summary[1:]}.")
    parser.add_argument("name", help="recorded as the operator of each request")
    parser.add_argument("--role", required=True, choices=("viewer", "help_desk", "member"))
    parser.add_argument("--firm", help="a member's")
    parser.set_defaults(func=console_user, usage_error=parser.error)


def _count_in_period(text: str) -> tuple[int, int]:
    count, _, seconds = text.partition("/")
    try:
        return Count(2, 100)(count), Count(1, 86_400)(seconds)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError("must be N/S, with N from 2 to 100 and S from 1 to 86400") from None


def console(args: argparse.Namespace) -> int:
    import asyncio

    from riskfuse._console import server
    from riskfuse.streams.surveillance import topics
    from riskfuse.streams.surveillance.agents import Options
    from riskfuse.streams.surveillance.alerts import Rule, Rules
    from riskfuse.streams.surveillance.credentials import credentials_from

    if args.tls_key and not args.tls_cert:
        args.usage_error("--tls-key needs --tls-cert")
    with logging_from(args):
        guard, cluster = _guard(args), cluster_from(args)
        credentials_from(cluster.properties)  # refuses what Faust cannot use, before anything is made
        tls = server.tls_from(args.tls_cert, args.tls_key) if args.tls_cert else None
        with server.listen(args.host, args.port) as socket:
            partitions = topics.prepare(cluster, args.rebuild)
            options = Options(Rules(Rule(*args.repeat), Rule(*args.storm)), args.keep_days)
            asyncio.run(server.serve(cluster, partitions, options, guard, socket, tls))
    return 0


def _guard(args: argparse.Namespace) -> "Guard":
    from riskfuse._cli.options import user_name
    from riskfuse._console.guard import Guard, host_named, is_loopback
    from riskfuse._console.users import Credentials, User

    for name in args.allow_host:
        if host_named(name) != name.lower().strip("[]"):
            raise BadInputError("--allow-host", f"must be a name or address, with no port, not {shown(name)}")
    hosts = [name.lower().strip("[]") for name in (args.host, *args.allow_host)]
    if path := args.credentials or os.environ.get(_CREDENTIALS):
        if not is_loopback(args.host) and not args.tls_cert:
            _log.warning("tokens cross the network unencrypted, unless a proxy adds TLS; see --tls-cert")
        return Guard(hosts, Credentials(path))
    for flag, host in zip(["--host"] + ["--allow-host"] * len(args.allow_host), hosts, strict=True):
        if not is_loopback(host):
            raise BadInputError(flag, f"{shown(host)} is not loopback, so it needs --credentials")
    return Guard(hosts, User(user_name() or "console", "help_desk"))


def console_user(args: argparse.Namespace) -> int:
    from riskfuse._console.users import new_entry, user_from

    try:
        token, entry = new_entry(user_from(vars(args)))
    except BadInputError as error:
        args.usage_error(str(error))
    print(entry)
    tell(f"the token of {args.name}, which is shown only now: {token}")
    return 0
