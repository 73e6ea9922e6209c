"""Cleaning up that a signal can start but cannot cut short."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Final

_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_AGAIN_S: Final = 0.05


@contextmanager
def cleaning_up() -> Iterator[ExitStack]:
    """After a signal it unwinds the stack, then exits with the status that a shell would report."""
    caught: list[int] = []
    unwinding = False

    def on_signal(number: int, _frame: object) -> None:
        caught.append(number)
        if len(caught) == 1 and not unwinding:
            raise KeyboardInterrupt

    def on_lost(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a destructor, so such a signal is sent again."""
        if lost.exc_type is KeyboardInterrupt and caught:
            again = threading.Timer(_AGAIN_S, os.kill, (os.getpid(), caught[0]))
            caught.clear()
            again.start()
        else:
            report(lost)

    report, sys.unraisablehook = sys.unraisablehook, on_lost
    before = {number: signal.signal(number, on_signal) for number in _SIGNALS}
    try:
        with ExitStack() as stack:
            try:
                yield stack
            finally:
                unwinding = True
    finally:
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if caught else handler)
        if caught:  # whatever Kafka's client has made of the exception
            raise SystemExit(128 + caught[0])
