"""Renders HTML from templates, in which users' text stays text."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import Final

import jinja2

from riskfuse._text.document import Link, Part, Table
from riskfuse._text.terminal import cell_text, escaped

_TIME: Final = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]{8,18}Z")
_WORD_CHARS_MAX: Final = 32  # one longer name must not push the other columns off the page


def templates_in(package: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def _printable(value: object) -> object:
    """Rounds a coordinate, or spells out the control characters in a name. Jinja escapes the HTML next."""
    if isinstance(value, float):
        return round(value, 1)
    return "\n".join(map(escaped, value.split("\n"))) if type(value) is str else value


def document_html(parts: Sequence[Part]) -> str:
    """Renders a document, whose first part is its title, as a page for a screen and for paper."""
    templates = templates_in(__package__)
    templates.filters.update(words=_words, rows=_rows, kind=lambda p: type(p).__name__)
    return templates.get_template("document.html.j2").render(parts=parts)


def _words(text: str) -> str:
    """Escapes text, and marks its times so that a line does not break at their hyphens."""
    return _TIME.sub(r"<time>\g<0></time>", escape(escaped(text)))


def _rows(table: Table) -> str:
    """Returns a table's rows as escaped HTML."""
    numbers = [all(type(row[i]) in (int, float) for row in table.rows) for i in range(len(table.headers))]
    head, *body = (
        f"<tr>{''.join(_cells(tag, row, numbers))}</tr>\n"
        for tag, row in (("th", table.headers), *(("td", row) for row in table.rows))
    )
    return f"<thead>{head}</thead>{''.join(body)}"


def _cells(tag: str, row: Sequence[object], numbers: list[bool]) -> Iterator[str]:
    for value, is_number in zip(row, numbers, strict=True):
        text = cell_text(value)
        is_long = len(text) > _WORD_CHARS_MAX and max(map(len, text.split()), default=0) > _WORD_CHARS_MAX
        kind = ' class="number"' if is_number else ' class="long"' if is_long else ""
        inner = f'<a href="#{escape(text)}">{escape(text)}</a>' if isinstance(value, Link) else _words(text)
        yield f"<{tag}{kind}>{inner}</{tag}>"
