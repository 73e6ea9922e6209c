"""What the demo prints: decisions in the usual table, narration between them, and a summary."""

import os
import statistics
import sys
from collections import Counter
from typing import Final

from riskfuse._demo.exchange import Tally
from riskfuse._demo.link import Decision
from riskfuse._text.terminal import Printer, is_terminal, print_table
from riskfuse._text.wording import counted
from riskfuse.schemas.validation import PROTECTIONS

_ONLY_COUNTED: Final = (
    "reject",
    "leak",
    "ack",
)  # the first two come in floods, and an unblock says the third
_NOTE_INDENT: Final = " " * 17  # under the table's second column


class Report:
    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # of what has been shown, by type and protection
        self._printer = Printer()
        self._bold = is_terminal(sys.stdout) and not os.environ.get("NO_COLOR")
        self._early: dict[str, Decision] = {}  # by id
        self._shown_of_event: Counter[str] = Counter()

    def total(self, kind: str) -> int:
        return sum(self.counts[kind, protection] for protection in PROTECTIONS)

    def heading(self, text: str) -> None:
        print(f"\n\x1b[1m{text}\x1b[0m" if self._bold else f"\n{text}", flush=True)

    def note(self, text: str) -> None:
        print(_NOTE_INDENT + text, flush=True)

    def add(self, decision: Decision) -> None:
        """One event's decisions come on several topics, so each waits for those made before it."""
        event, _, place = decision["id"].rpartition("-")
        if not place.isdecimal():  # an alert between events
            self._show(decision)
            return
        self._early[decision["id"]] = decision
        while due := self._early.pop(f"{event}-{self._shown_of_event[event]}", None):
            self._shown_of_event[event] += 1
            self._show(due)

    def _show(self, decision: Decision) -> None:
        self.counts[decision["type"], decision["protection"]] += 1
        if decision["type"] not in _ONLY_COUNTED:
            # A refusal's reason fits the line. Its detail does not, and the narration says the same.
            self._printer.print(
                {**decision, "detail": None} if decision["type"] == "refused" else {**decision}
            )
            self._printer.flush()

    def summarise(self, tally: Tally, path: str) -> None:
        sent = tally.sent
        traffic = [counted(sent["quote"], "quote"), counted(sent["order"], "order")]
        self.heading(f"Summary of {', '.join(traffic)} and {counted(sent['execution'], 'fill')}")
        rows = {
            "triggers": self._by_protection("trigger"),
            "quotes pulled": tally.quotes_pulled,
            "orders pulled": tally.orders_pulled,
            "entries turned away": tally.turned_away,
            "fills before the block arrived": self._by_protection("leak"),
        }
        print_table(
            ["", *PROTECTIONS, "total"],
            ([name, *(row[p] for p in PROTECTIONS), row.total()] for name, row in rows.items()),
        )
        median, worst = statistics.median(tally.latencies_s), max(tally.latencies_s)
        print(
            f"From fill to block, {path}: median {median * 1000:,.1f} ms, "
            f"worst {worst * 1000:,.1f} ms, over {counted(len(tally.latencies_s), 'fill')}",
            flush=True,
        )

    def _by_protection(self, kind: str) -> Counter[str]:
        return Counter({protection: self.counts[kind, protection] for protection in PROTECTIONS})
