"""Lays out a firm's report as the rows of one CSV file. Each row's `type` says what it holds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from riskfuse._text import explain, wording
from riskfuse._text import report as words
from riskfuse._text.spreadsheet import csv_header, csv_rows
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.text import text_form

if TYPE_CHECKING:
    from riskfuse.streams.audit.report import Report

_COLUMNS: Final = [
    *(
        "type",
        "trigger_id",
        "ts",
        "received_ts",
        "protection",
        "mpid",
        "scope",
        "observed",
        "limit",
        "detail",
    ),
    *("until.ts", "blocked_ms", "leaks", "by", "operator", "requested_by", "note"),
    *("entry", "setting", "old", "new", "version"),
    *("id", "instrument", "side", "qty", "size", "share", "count", "verified"),
]


def report_csv(report: "Report") -> bytes:
    return csv_header(_COLUMNS) + csv_rows(map(text_form, _rows(report)), _COLUMNS)


def _rows(report: "Report") -> Iterator[Record]:
    summary = report.summary
    detail = " ".join(paragraph.text for paragraph in words.findings(summary))
    yield {"type": "summary", "ts": summary["ts"], "detail": f"Firm {summary['firm']}. {detail}"} | _only(
        summary, "leaks", "verified"
    )
    for block in report.blocks:
        about = _only(block, "trigger_id", "protection") | {"scope": wording.scope(words.scope_of(block))}
        yield from (about | row for row in _block(block, summary))
    for change in report.changes:
        row = {
            "type": "settings_change",
            "entry": words.entry_name(change),
            "setting": explain.setting_name(change["field"], change),
        }
        yield row | _asked(change, change) | _values(change, "old", "new")


def _block(block: Record, summary: Record) -> Iterator[Record]:
    row = {"type": "block", "ts": block["since"]["ts"], "mpid": block["mpids"], "leaks": len(block["leaks"])}
    yield row | _only(block, "observed", "limit", "until", "blocked_ms") | {"detail": _detail(block, summary)}
    yield from _reasons(block)
    for further in block["further"]:
        figures = _only(further.get("trigger", {}), "ts", "observed", "limit")
        yield {
            "type": "further_trigger",
            "id": further["trigger_id"],
            "detail": _detail(further, summary),
            **figures,
        }
        yield from _reasons(further)
    for spell in block["spells"]:
        row = {"type": "spell", "ts": spell["since"]["ts"], "detail": words.spell_text(spell)}
        yield row | _only(spell, "mpid", "until", "blocked_ms")
    for leak in block["leaks"]:
        row = {"type": "leak", "id": leak["execution_id"], "detail": wording.detail(leak)}
        yield row | _only(leak, "ts", "mpid", "instrument", "side", "qty")
    yield from (_answer("refused", refusal) for refusal in block["refused"])
    if block["reset"]:
        yield _answer("reset", block["reset"])


def _detail(story: Record, summary: Record) -> str:
    return (
        " ".join(explain.conclusion(story))
        if story["origin"] == "found"
        else words.why_no_arithmetic(story, summary)
    )


def _reasons(story: Record) -> Iterator[Record]:
    if story.get("asked_by"):
        yield _answer("kill", story["asked_by"])
    for setting in story.get("settings", ()):
        set_by, value = setting["set_by"] or {}, _values({"new": setting["value"]}, "new")
        row = {
            "type": "setting",
            "entry": setting["entry"] or "venue default",
            "setting": explain.setting_name(setting["name"], setting),
        }
        yield row | value | _asked(set_by, set_by)
    for step in story.get("steps", ()):
        row = {"type": "counted", "id": step.get("id") or step["trigger_id"], "count": step["value"]}
        row["share"] = step.get("share_value", step.get("adds"))
        yield row | _only(step, "ts", "mpid", "instrument", "side", "qty", "size")


def _answer(kind: str, answer: Record) -> Record:
    return {"type": kind, **_asked(answer, answer["request"]), **_only(answer, "id", "mpid", "detail")}


def _asked(times: Fields, who: Fields) -> Record:
    return _only(times, "ts", "received_ts", "version") | _only(who, "by", "operator", "requested_by", "note")


def _values(record: Fields, *keys: str) -> Record:
    """A table of weights has no cell of its own kind, so it is given as text."""
    found = _only(record, *keys)
    return {
        key: explain.setting_text(value) if isinstance(value, dict) else value for key, value in found.items()
    }


def _only(record: Fields, *keys: str) -> Record:
    return {key: record.get(key) for key in keys}
