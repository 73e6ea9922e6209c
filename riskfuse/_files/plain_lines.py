"""Reads the lines of a file that have a known shape, and leaves the others to the general path."""

import re
from collections.abc import Callable, Iterator
from typing import Any, Final, final

from riskfuse._files.event_store import EventStore
from riskfuse._files.packed import FILE, LINE, TS, Packed
from riskfuse._files.templates import Template
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress

_ROWS_A_STEP: Final = 1_000


@final
class _Shape:
    def __init__(self, pattern: re.Pattern[str], template: Template) -> None:
        self.match: Callable[[str], Any] = pattern.fullmatch
        self.template = template
        self.hits = 0


@final
class PlainLines:
    """Adds the events of one file's plain lines to the store, and counts them as the general path would."""

    def __init__(self, file: FileWarnings, index: int, store: EventStore, progress: Progress) -> None:
        self.last_other = 0, ""
        self._file, self._index = file, index
        self._store, self._progress = store, progress
        self._shapes: list[_Shape] = []  # the most frequent first

    def add_shape(self, pattern: re.Pattern[str], template: Template) -> None:
        """From now on reads the lines that match. The pattern has a group for each variable value."""
        self._shapes.append(_Shape(pattern, template))

    def next_other(self, lines: Iterator[tuple[int, str]]) -> tuple[int, str] | None:
        """Takes plain lines, and returns the first that is not plain. It returns None at the end."""
        file, taken = self._file, 0
        for line in lines:
            row = self._read(line[1])
            if row is None:
                self._progress.step(taken)
                self.last_other = line
                return line
            ts: int = row[TS]
            row[FILE], row[LINE] = self._index, line[0]
            file.line = line[0]
            file.rows += 1
            file.events += 1
            file.check_order(ts)
            self._store.add(row)
            taken += 1
            if taken == _ROWS_A_STEP:
                self._progress.step(taken)
                taken = 0
        self._progress.step(taken)
        return None

    def _read(self, text: str) -> Packed | None:
        shapes = self._shapes
        for place in range(len(shapes)):
            shape = shapes[place]
            match = shape.match(text)
            if match is not None and (row := shape.template.filled(match.groups())) is not None:
                shape.hits += 1
                if place and shape.hits > shapes[place - 1].hits:
                    shapes[place], shapes[place - 1] = shapes[place - 1], shape
                return row
        return None
