"""Collects the warnings about one file, so that each is printed once and not for every row."""

from collections import Counter
from itertools import groupby
from typing import Final

from riskfuse._files.opening import bad_at
from riskfuse._text.terminal import tell
from riskfuse._text.wording import counted
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

REPORTS_MAX: Final = 50  # of each level, for one file


class FileWarnings:
    def __init__(self, path: str, skip_bad: bool) -> None:
        self.path = path
        self.line = 0  # the one being read
        self.rows = self.events = 0
        self.copies = 0  # rows that repeat another row
        self._skip_bad = skip_bad
        self._unused: dict[tuple[str, str], int] = {}  # each field and reason, and its first line
        self._unused_told = 0
        self._counts: Counter[tuple[str, str, str]] = Counter()
        self._first: dict[tuple[str, str, str], int] = {}
        self._bad = self._early = 0
        self._newest = self._first_early = 0

    def bad_row(self, error: BadInputError, advice: str = "") -> None:
        """Raises the error with its file, line and `advice`, or only reports it if bad rows are skipped."""
        if not self._skip_bad:
            self.report_unused()  # one of them may be the field that is missing
            raise bad_at(self.path, self.line, BadInputError(error.field, error.cause + advice)) from None
        self._bad += 1
        tell(f"skipped {bad_at(self.path, self.line, error)}")

    def check_order(self, ts: int) -> None:
        if ts < self._newest:
            self._early += 1
            self._first_early = self._first_early or self.line
        else:
            self._newest = ts

    def unused_field(self, field: str, why: str) -> None:
        if len(self._unused) < REPORTS_MAX:
            self._unused.setdefault((shown(field), why), self.line)

    def count(self, level: str, noun: str, remark: str) -> None:
        """Counts this row toward a summary line, which gives the level, the count of `noun` and `remark`."""
        key = level, noun, remark
        if key not in self._first and sum(level == each[0] for each in self._first) >= REPORTS_MAX:
            key = level, "more row", f"with {level}s of other kinds"
        self._counts[key] += 1
        self._first[key] = min(self.line, self._first.get(key, self.line))

    def report_unused(self) -> None:
        """Prints the fields that have been ignored for the first time since the last call."""
        new, self._unused_told = list(self._unused)[self._unused_told :], len(self._unused)
        for (line, why), keys in groupby(new, lambda key: (self._unused[key], key[1])):
            tell(
                f"warning: {self.path}:{max(line, 1)}: ignored {', '.join(field for field, _ in keys)}: {why}"
            )

    def report_counts(self) -> None:
        """Prints the summary lines for the rows counted since the last call."""
        for (level, noun, remark), line in sorted(self._first.items(), key=lambda item: item[1]):
            how_many = counted(self._counts[level, noun, remark], noun)
            tell(f"{level}: {self.path}: {how_many}, first on line {line}: {remark}")
        self._counts, self._first = Counter(), {}

    def report(self) -> None:
        self.report_unused()
        self.report_counts()
        if not (self.events or self.copies or self._bad):
            tell(f"warning: {self.path}: holds no events")
        if self._bad:
            tell(f"warning: {self.path}: skipped {counted(self._bad, 'bad row')} of {self.rows:,}")
        if self._early:
            early = f"{counted(self._early, 'event')} out of order, first on line {self._first_early}"
            tell(f"warning: {self.path}: {early}; events are taken in order of ts")
