"""A document as headings, paragraphs and tables, so that a terminal and an HTML page give the same words."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from riskfuse._text.terminal import escaped, print_table, say

_WIDTH: Final = 100


class Heading(NamedTuple):
    text: str
    level: int = 3
    anchor: str | None = None  # what a `Link` names


class Paragraph(NamedTuple):
    text: str
    is_warning: bool = False


class Table(NamedTuple):
    """A cell is text, a number, a `Link` or None."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


class Link(NamedTuple):
    anchor: str

    def __str__(self) -> str:
        return self.anchor


Part = Heading | Paragraph | Table


def print_document(parts: Iterable[Part]) -> None:
    before: Part | None = None
    for part in parts:
        if isinstance(before, Table) or (before and isinstance(part, Heading)):
            print()
        if isinstance(part, Heading):
            say(part.text, *(["=" * len(part.text)] if part.level < 3 else []))
        elif isinstance(part, Paragraph):
            lines = textwrap.wrap(escaped(part.text), _WIDTH, break_long_words=False, break_on_hyphens=False)
            say(*(f"  {line}" for line in lines))
        else:
            table = io.StringIO()
            print_table(part.headers, part.rows, table)
            print(textwrap.indent(table.getvalue(), "  "), end="")
        before = part
