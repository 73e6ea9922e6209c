"""`console` runs surveillance and serves the Help Desk's page. `console-user` makes a token for it."""

import argparse
import logging
import os
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import WholeNumber, add_command, add_kafka_command, cluster_from
from riskfuse._cli.topic_options import add_topic_options, apply_topic_options
from riskfuse._gc import collect_the_old_hourly
from riskfuse._text.logs import add_log_option, logging_from
from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

if TYPE_CHECKING:
    from riskfuse._console.auth import Guard

DEFAULT_PORT: Final = 8080

_CREDENTIALS: Final = "RISKFUSE_CONSOLE_CREDENTIALS"
_ALERTS: Final = {
    "repeat": ("3/300", "N triggers of one protection and scope"),
    "storm": ("3/10", "ARM triggers by N firms in one class"),
}

_log = logging.getLogger(__name__)


def add_commands(subparsers: Subparsers) -> None:
    more = "You can start several consoles to share the work. Each one can answer for all the partitions."
    parser = add_kafka_command(subparsers, "console", "run surveillance and serve the Help Desk's page", more)
    note = "Any address but loopback needs a credentials file, whose entries console-user prints."
    add = parser.add_argument_group("access", note).add_argument
    add("--host", default="127.0.0.1", help="listen on this address (default: %(default)s)")
    add(
        "--port",
        type=WholeNumber(0, 65_535),
        default=DEFAULT_PORT,
        help="listen on this port; 0 picks a free one (default: %(default)s)",
    )
    add("--credentials", metavar="FILE", help=f"read the users from this file (default: ${_CREDENTIALS})")
    add("--allow-host", action="append", default=[], metavar="NAME", help="also answer to this host name")
    add("--tls-cert", metavar="FILE", help="serve HTTPS with this certificate chain (PEM)")
    add("--tls-key", metavar="FILE", help="read the certificate's key from this file")
    add = parser.add_argument_group("surveillance").add_argument
    for name, (default, what) in _ALERTS.items():
        meaning = f"raise an alert on {what} within S seconds (default: %(default)s)"
        add(f"--{name}", type=_count_in_period, default=default, metavar="N/S", help=meaning)
    add(
        "--keep-days",
        type=WholeNumber(1, 3_650),
        default=7,
        metavar="N",
        help="keep this many days of history (default: %(default)s)",
    )
    add("--rebuild", action="store_true", help="delete the history and rebuild it from the decisions")
    add_log_option(parser)
    add_topic_options(parser)
    parser.set_defaults(func=console, usage_error=parser.error)

    summary = "make a token for the console, and print its entry for the credentials file"
    parser = add_command(subparsers, "console-user", summary)
    parser.add_argument("name", help="record this name as the operator of each request")
    parser.add_argument(
        "--role",
        required=True,
        choices=("viewer", "help_desk", "member"),
        help="a viewer only reads; a member sees and resets its own firm; the Help Desk may do anything",
    )
    parser.add_argument("--firm", help="the firm that a member belongs to")
    parser.set_defaults(func=console_user, usage_error=parser.error)


def _count_in_period(text: str) -> tuple[int, int]:
    count, _, seconds = text.partition("/")
    try:
        return WholeNumber(2, 100)(count), WholeNumber(1, 86_400)(seconds)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError("must be N/S, with N from 2 to 100 and S from 1 to 86400") from None


def console(args: argparse.Namespace) -> int:
    import asyncio

    from riskfuse._console import server
    from riskfuse.streams.surveillance import topics
    from riskfuse.streams.surveillance.alerts import AlertRule, AlertRules
    from riskfuse.streams.surveillance.app import SurveillanceOptions
    from riskfuse.streams.surveillance.credentials import credentials_from

    if args.tls_key and not args.tls_cert:
        args.usage_error("--tls-key needs --tls-cert")
    with logging_from(args):
        guard, cluster = _guard(args), apply_topic_options(args, cluster_from(args))
        credentials_from(cluster.properties)  # refuses what Faust cannot use, before anything is made
        tls = server.tls_from(args.tls_cert, args.tls_key) if args.tls_cert else None
        with server.listen(args.host, args.port) as socket:
            partitions = topics.prepare(cluster, args.rebuild)
            options = SurveillanceOptions(
                AlertRules(AlertRule(*args.repeat), AlertRule(*args.storm)), args.keep_days
            )
            collect_the_old_hourly()
            asyncio.run(server.serve(cluster, partitions, options, guard, socket, tls))
    return 0


def _guard(args: argparse.Namespace) -> "Guard":
    from riskfuse._cli.options import user_name
    from riskfuse._console.auth import Credentials, Guard, User, host_named, is_loopback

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
    from riskfuse._console.auth import new_entry, user_from

    try:
        token, entry = new_entry(user_from(vars(args)))
    except BadInputError as error:
        args.usage_error(str(error))
    print(entry)
    tell(f"the token of {args.name}, which is shown only now: {token}")
    return 0
