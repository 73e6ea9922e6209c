"""Puts a firm's report into words, for a terminal or as one HTML file."""

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Final

from riskfuse._text import explain, wording
from riskfuse._text.document import Heading, Link, Paragraph, Part, Table
from riskfuse._text.status import partitions_named
from riskfuse._text.wording import REQUESTER_NAMES, counted, duration, when, when_asked
from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import protection_named

if TYPE_CHECKING:
    from riskfuse.streams.audit.report import Report

_CLOCKS_AGREE_NS: Final = 5 * 10**9


def report_html(report: "Report") -> str:
    """Returns one printable file. It has no script and fetches nothing, so it can be mailed or kept."""
    from riskfuse._text.html import document_html  # Jinja is slow to import

    return document_html(list(report_parts(report)))


def report_parts(report: "Report") -> Iterator[Part]:
    summary = report.summary
    yield Heading(f"Risk protection blocks on firm {summary['firm']}", level=1)
    yield from findings(summary)
    if report.blocks:
        yield Heading("The blocks", level=2)
        headers = ["TRIGGER", "RULE", "MPIDS", "SCOPE", "WHY", "FROM", "UNTIL", "ENDED BY", "LEAKS"]
        yield Table(headers, [_overview(block) for block in report.blocks])
    yield Heading("Settings changes", level=2)
    yield from _changes(report.changes)
    for block in report.blocks:
        yield from _block(block, summary)
    if report.blocks:
        yield from _rules(report.blocks)


def findings(summary: Record) -> Iterator[Paragraph]:
    """Says what was asked, what was found, and how far that can be trusted."""
    first, last = _point(summary["from"], "the start"), _point(summary["to"], "the end")
    span = (
        f"From {first} to {last}, both included" if summary["from"] or summary["to"] else "The whole history"
    )
    source = f"deployment {summary['prefix']}, as it was at {_to_ms(summary['ts'])}"
    yield Paragraph(f"{span}. Times are in UTC. Read from {source}.")
    events = counted(summary["events"], "quote, order or fill", "quotes, orders and fills")
    yield Paragraph(
        f"The firm's MPIDs: {', '.join(summary['mpids']) or 'none'}. The range holds {events} of theirs."
    )
    yield Paragraph(_outcome(summary))
    if summary["verified"]:
        yield Paragraph("Verified: every decision that was published in the range follows from the journal.")
    yield from (Paragraph(text, is_warning=True) for text in cautions(summary))


def _point(point: Record | None, otherwise: str) -> str:
    if point is None:
        return f"{otherwise} of the history"
    return " and ".join([*([] if point["ts"] is None else [when(point["ts"])]), *point["offsets"]])


def _outcome(summary: Record) -> str:
    if not summary["blocks"]:
        return "No block was found, but see below." if any(cautions(summary)) else "No block was in force."
    blocks = counted(summary["blocks"], "block was", "blocks were")
    still = counted(summary["still_blocked"], "was", "were") if summary["still_blocked"] else "none was"
    leaks = f"{counted(summary['leaks'], 'fill')}, of {counted(summary['leaked_qty'], 'contract')},"
    leaks = leaks if summary["leaks"] else "No fill"
    return f"{blocks} in force, and {still} still in force at the end. {leaks} traded in spite of a block."


def cautions(summary: Record) -> Iterator[str]:
    """Yields each reason why the report may not be the whole truth."""
    for found in summary["differences"]:
        yield (
            f"NOT VERIFIED: {_place(found)} has a {found['kind']} record at offset {found['offset']}. "
            "This report gives what follows from the journal, and gateways may have been told otherwise. "
            "`riskfuse verify` shows the difference."
        )
    for found in summary["unchecked"]:
        yield f"NOT FULLY VERIFIED: {_place(found)} no longer has its records below offset {found['offset']}."
    if not summary["from"] and (beginning := summary["history_begins"]):
        yield f"The history at hand begins at {when(beginning['ts'])}. {_cure(beginning)}"
    if len(summary["partitions"]) < summary["partition_count"]:
        yield f"Only {partitions_named(summary['partitions'])} of {summary['partition_count']} was read."
    for fault in summary["unprotected"]:
        since = f" since {fault['since'][:23]}Z" if fault["since"] else ""
        yield (
            f"Partition {fault['partition']} has not been protecting the firm{since} ({fault['state']}), so "
            "events from then on may not have been decided."
        )
    if not summary["events"]:
        yield "The firm sent nothing in this range. If that is unexpected, check the dates and their zone."


def _place(found: Record) -> str:
    return f"{found['topic']}[{found['partition']}]"


def _cure(beginning: Record) -> str:
    if source := beginning.get("imported_from"):
        return f"This deployment was imported from {source}; for earlier days, read that export with --files."
    return "For earlier days, add their archive with --archive DIR (or --files DIR, with no broker)."


def scope_of(block: Record) -> Record:
    """Leaves out the list of settings, which would be taken for the `settings` of a trigger."""
    return block | {"settings": None}


def _overview(block: Record) -> list[object]:
    return [
        Link(block["trigger_id"]),
        block["protection"],
        " ".join(block["mpids"]),
        wording.scope(scope_of(block)),
        _why(block),
        _dated(block.get("asked_by") or block["since"]),
        _dated(block["until"]) if block["until"] else "still in force",
        _ended_by(block),
        len(block["leaks"]),
    ]


def _to_ms(ts: int) -> str:
    return when(ts - ts % 10**6)


def _dated(moment: Record) -> str:
    """Gives the broker's time too if the sender's own would mislead."""
    ts, received = moment["ts"], moment.get("received_ts")
    differs = received is not None and abs(received - ts) > _CLOCKS_AGREE_NS
    return _to_ms(ts) + (f" (received {_to_ms(received or 0)})" if differs else "")


def _why(block: Record) -> str:
    return f"it began before {_joining(block)}" if block["origin"] == "other_firm" else wording.why(block)


def _joining(block: Record) -> str:
    return "the firm joined the group" if block["group"] else "the MPID joined the firm"


def _ended_by(block: Record) -> str | None:
    if not block["until"]:
        return None
    if not block["reset"]:
        return "leaving the firm" if block["until"]["how"] == "left" else "a reset"
    request = block["reset"]["request"]
    if request["type"] == "tick":
        return "its timer"
    return REQUESTER_NAMES[request["by"]] + (f" ({request['operator']})" if request.get("operator") else "")


def _changes(changes: list[Record]) -> Iterator[Part]:
    if not changes:
        yield Paragraph("None of the firm's settings changed in the range.")
    for version, grouped in groupby(changes, key=lambda change: change["version"]):
        fields = list(grouped)
        yield Heading(f"Version {version}")
        yield Paragraph(f"It was made at {when_asked(fields[0])} by {explain.requester(fields[0])}.")
        rows = [
            [entry_name(f), explain.setting_name(f["field"], f), _value(f["old"]), _value(f["new"])]
            for f in fields
        ]
        yield Table(["ENTRY", "SETTING", "BEFORE", "AFTER"], rows)


def entry_name(change: Record) -> str:
    """Names the entry as the settings file has it."""
    if not change["entry"]:
        return "[exchange]" if change["table"] == "exchange" else "venue"
    return " ".join([f"[[{change['table']}]]", *change["entry"].values()])


def _value(value: object) -> str:
    return "unset" if value is None else explain.setting_text(value)


def _block(block: Record, summary: Record) -> Iterator[Part]:
    yield Heading(explain.title(block["trigger_id"], scope_of(block)), level=2, anchor=block["trigger_id"])
    yield from _cause(block, summary)
    for further in block["further"]:
        yield Heading(f"Trigger {further['trigger_id']} came on top of the block")
        yield from _cause(further, summary)
    yield Heading("The block and its reset")
    yield from (Paragraph(spell_text(spell)) for spell in block["spells"])
    yield from explain.resets(block)
    if block["rejects"]:
        rejected = counted(block["rejects"], "quote or order was", "quotes and orders were")
        yield Paragraph(f"{rejected} rejected under it in the range.")
    if not block["leaks"]:
        yield Paragraph("No fill traded in spite of it in the range.")
        return
    yield Heading(f"Traded in spite of the block: {counted(len(block['leaks']), 'fill')}")
    rows = [
        [
            when(leak["ts"]),
            *(leak[key] for key in ("mpid", "execution_id", "instrument", "side", "qty")),
            _delay(leak),
        ]
        for leak in block["leaks"]
    ]
    yield Table(["TIME", "MPID", "FILL", "INSTRUMENT", "SIDE", "QTY", "AFTER THE TRIGGER"], rows)


def _delay(leak: Record) -> str:
    ms = leak["delay_ns"] / 10**6
    return wording.period(ms) if ms < 1000 else duration(ms)


def _cause(story: Record, summary: Record) -> Iterator[Part]:
    if story["origin"] == "found":
        yield explain.triggered(story["trigger"])
        yield from explain.reasons(story)
    else:
        yield Paragraph(why_no_arithmetic(story, summary), is_warning=story["origin"] == "before_history")


def why_no_arithmetic(story: Record, summary: Record) -> str:
    if story["origin"] == "other_firm":
        return (
            f"It was triggered before {_joining(story)}. Its cause lies with other firms, and is not shown."
        )
    return (
        "Its trigger lies before the history at hand, so its settings and what was counted cannot be shown. "
        + _cure(summary["history_begins"] or {})
    )


def spell_text(spell: Record) -> str:
    since, until = spell["since"], spell["until"]
    began = f"{spell['mpid']} was blocked from {when(since['ts'])}"
    if since["how"] == "joined":
        began = f"{spell['mpid']} joined the firm at {when_asked(since)}, and was blocked from then"
    if until is None:
        return f"{began}. It was still blocked at the end of the range."
    if until["how"] == "left":
        return f"{began}. It left the firm at {when_asked(until)}, still blocked."
    return f"{began} until {when(until['ts'])}, for {duration(spell['blocked_ms'])}."


def _rules(blocks: list[Record]) -> Iterator[Part]:
    yield Heading("The rules", level=2)
    rules = {explain.statement(block): block for block in blocks}
    for statement, block in rules.items():
        yield Heading(f"{protection_named(block['protection']).title}: {block['rule']}")
        yield Paragraph(statement)
