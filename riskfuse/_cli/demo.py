"""`riskfuse demo` shows all five protections at work on a simulated market."""

import argparse
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import WholeNumber, add_command
from riskfuse._text.terminal import tell

_SPEEDS: Final = (1, 100)  # any slower, and the runaway algorithm would stay within its limit


def add_commands(subparsers: Subparsers) -> None:
    summary = "play a simulated market in which all five protections fire"
    more = "It starts Kafka, a worker and a gateway that enforces the commands, and removes them afterwards."
    parser = add_command(subparsers, "demo", summary, more)
    add = parser.add_argument
    add(
        "--seed",
        type=WholeNumber(0, 10**18),
        default=1,
        metavar="N",
        help="seed prices and sizes (default: 1)",
    )
    add("--no-broker", action="store_true", help="run the rules in this process, with no Kafka")
    add(
        "--speed",
        type=WholeNumber(*_SPEEDS),
        default=1,
        metavar="N",
        help="play N times as fast (default: 1)",
    )
    add("--console", action="store_true", help="then keep the market open with the console, until Ctrl-C")
    add(
        "--port", type=WholeNumber(0, 65_535), default=0, help="serve the console here (default: a free port)"
    )
    parser.set_defaults(func=demo, usage_error=parser.error)


def demo(args: argparse.Namespace) -> int:
    from riskfuse._demo.deployment import EngineLink, KafkaLink, Link, cleaning_up
    from riskfuse._demo.market import SETTINGS
    from riskfuse._demo.open_market import OpenMarket
    from riskfuse._demo.story import Story
    from riskfuse._local_kafka.broker import BrokerUnavailable

    if args.console and args.no_broker:
        args.usage_error("--console needs a broker")
    with cleaning_up() as cleanup:
        try:
            link: Link = EngineLink(SETTINGS) if args.no_broker else KafkaLink(SETTINGS, cleanup, tell)
        except BrokerUnavailable as missing:
            if args.console:
                raise
            tell(str(missing))
            tell("Playing the same market through the rules in this process, with no broker")
            link = EngineLink(SETTINGS)
        address = None
        if args.console and isinstance(link, KafkaLink):
            tell("Starting the console; its address is printed at the end")
            address = link.start_console(args.port, cleanup)
        Story(link, args.seed, args.speed).play()
        if address:  # only now, as a reset from the page would have disturbed the story
            print(f"\nThe market stays open, and you are the Help Desk: {address}", flush=True)
            print("Ctrl-C ends it.", flush=True)
            market = OpenMarket(link, args.seed, args.speed)
            while True:
                market.play_round()
    return 0
