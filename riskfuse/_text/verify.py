"""Prints what `verify` found."""

import json
from typing import Final

from riskfuse._text.terminal import escaped, print_table
from riskfuse._text.wording import counted, when
from riskfuse.schemas.events import Record
from riskfuse.schemas.text import text_form

_COLUMNS: Final = ("partition", "entries", "triggers", "commands", "rejects", "notices", "snapshots")
_FIELDS_SHOWN: Final = 10
_VALUE_CHARS_MAX: Final = 400


def print_findings(findings: list[Record], summary: Record) -> None:
    columns = (*_COLUMNS, "block_lists")
    rows = [[found[column] for column in columns] for found in findings if found["type"] == "partition"]
    print_table([column.replace("_", " ").upper() for column in columns], rows)
    print()
    for found in findings:
        if found["type"] == "removed":
            print(escaped(_unchecked(found)))
    for found in findings:
        if found["type"] == "difference":
            print(*map(escaped, _difference(found)), sep="\n")
    print(_verdict(summary, _span([found for found in findings if found["type"] == "partition"])))


def _unchecked(found: Record) -> str:
    where = f"{found['topic']}[{found['partition']}]"
    decisions = f" ({counted(found['decisions'], 'decision')})" if "decisions" in found else ""
    if found["topic"].endswith(".journal"):
        return (
            f"Not checked: {where} below offset {found['offset']}{decisions} is not here; give its archives."
        )
    return f"Not checked: retention has removed {where} below offset {found['offset']}{decisions}."


def _difference(found: Record) -> list[str]:
    where = f"{found['topic']}[{found['partition']}] offset {found['offset']}"
    what = f"decision {found['id']}" if found.get("id") else "record"
    lines = [f"{where}: {found['kind']} {what}: {found['detail']}."]
    fields = found.get("fields") or []
    for field in fields[:_FIELDS_SHOWN]:
        published, rebuilt = _value(field["published"]), _value(field["rebuilt"])
        lines.append(f"  {field['field']}: published {published}, rebuilt {rebuilt}")
    if len(fields) > _FIELDS_SHOWN:
        lines.append(f"  and {counted(len(fields) - _FIELDS_SHOWN, 'more field')}")
    if "published" in found:
        lines.append(f"  published: {_value(text_form(found['published']))}")
    return lines


def _value(value: object) -> str:
    text = json.dumps(value, default=repr)
    return text if len(text) <= _VALUE_CHARS_MAX else text[:_VALUE_CHARS_MAX] + "..."


def _span(partitions: list[Record]) -> str:
    """Says which days were checked in every partition, if that is not all of them."""
    starts, ends = (
        [each[key] for each in partitions if each[key] is not None] for key in ("after_ts", "until_ts")
    )
    return (f" after {when(max(starts))}" if starts else "") + (f" up to {when(min(ends))}" if ends else "")


def _verdict(summary: Record, span: str) -> str:
    if summary["differences"]:
        differing = counted(summary["differences"], "partition differs", "partitions differ")
        return f"Failed: {differing} from the journal. Each was checked up to its first difference."
    agreed = f"{counted(summary['decisions'], 'decision')} and {counted(summary['snapshots'], 'snapshot')}"
    entries = counted(summary["entries"], "journal entry", "journal entries")
    rest = "" if summary["complete"] else " The rest was not checked."
    return f"Verified: {agreed} follow from {entries}{span}.{rest}"
