"""Cleaning up that a signal can start but cannot cut short."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Final

_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def cleaning_up() -> Iterator[ExitStack]:
    """After a signal it unwinds the stack, then exits with the status that a shell would report."""
    caught: list[int] = []
    unwinding = False

    def on_signal(number: int, _frame: object) -> None:
        caught.append(number)
        if len(caught) == 1 and not unwinding:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, on_signal) for number in _SIGNALS}
    try:
        with ExitStack() as stack:
            try:
                yield stack
            finally:
                unwinding = True
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if caught else handler)
        if caught:  # whatever Kafka's client has made of the exception
            raise SystemExit(128 + caught[0])
