"""`riskfuse demo` shows all five protections at work on a simulated market."""

import argparse
from contextlib import ExitStack
from typing import TYPE_CHECKING, Final, NoReturn

from riskfuse._cli import Subparsers
from riskfuse._cli.options import Count
from riskfuse._text.terminal import tell

if TYPE_CHECKING:
    from riskfuse._demo.deployment import Link

_SPEEDS: Final = (1, 100)  # any slower, and the runaway algorithm would stay within its limit


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="play a simulated market in which all five protections fire",
        description="Starts Apache Kafka and a worker, and plays a simulated market through them. A gateway "
        "enforces the commands. Everything is removed afterwards.",
    )
    add = parser.add_argument
    add(
        "--seed",
        type=Count(0, 10**18),
        default=1,
        metavar="N",
        help="seed the random prices and sizes (default: 1)",
    )
    add("--no-broker", action="store_true", help="run the rules in this process, with no Kafka")
    add("--speed", type=Count(*_SPEEDS), default=1, metavar="N", help="play N times as fast (default: 1)")
    add(
        "--console",
        action="store_true",
        help="afterwards, keep the market open and serve the console until Ctrl-C",
    )
    add(
        "--port",
        type=Count(0, 65_535),
        default=0,
        help="serve the console on this port (default: a free one)",
    )
    parser.set_defaults(func=demo, usage_error=parser.error)


def demo(args: argparse.Namespace) -> int:
    from riskfuse._demo.deployment import EngineLink, cleaning_up
    from riskfuse._demo.market import SETTINGS
    from riskfuse._demo.story import Story

    if args.console and args.no_broker:
        args.usage_error("--console needs a broker")
    with cleaning_up() as cleanup:
        if args.console:
            _with_console(args, cleanup)
        link = None if args.no_broker else _on_kafka(cleanup)
        Story(link or EngineLink(SETTINGS), args.seed, args.speed).play()
    return 0


def _with_console(args: argparse.Namespace, cleanup: ExitStack) -> NoReturn:
    """Prints the console's address only after the story, as a reset from the page would disturb that."""
    from riskfuse._demo.deployment import KafkaLink
    from riskfuse._demo.market import SETTINGS
    from riskfuse._demo.open_market import OpenMarket
    from riskfuse._demo.story import Story

    link = KafkaLink(SETTINGS, cleanup, tell)
    tell("Starting the console; its address is printed at the end")
    address = link.start_console(args.port, cleanup)
    Story(link, args.seed, args.speed).play()
    print(f"\nThe market stays open, and you are the Help Desk: {address}\nCtrl-C ends it.", flush=True)
    market = OpenMarket(link, args.seed, args.speed)
    while True:
        market.play_round()


def _on_kafka(cleanup: ExitStack) -> "Link | None":
    from riskfuse._demo.deployment import KafkaLink
    from riskfuse._demo.market import SETTINGS
    from riskfuse._local_kafka.broker import BrokerUnavailable

    try:
        return KafkaLink(SETTINGS, cleanup, tell)
    except BrokerUnavailable as missing:
        tell(str(missing))
        tell("Playing the same market through the rules in this process, with no broker")
        return None
