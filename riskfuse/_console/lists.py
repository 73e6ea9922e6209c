"""The API's lists, as JSON and as CSV. Each describes only the page of records that was asked for."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Final, NamedTuple, Protocol

from riskfuse._console import names, triggers, unprotected
from riskfuse._console.query import Query
from riskfuse._console.search import Term
from riskfuse._text import wording
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.surveillance import alerts
from riskfuse.streams.surveillance.index import Clause, Index, Selection, who
from riskfuse.streams.surveillance.rows import without_bookkeeping
from riskfuse.streams.surveillance.time_blocked import Measured, Ranking, Span

_SCOPE: Final = "protection member mpid firm group class market instrument side"


def _present(query: Query, row: Fields) -> Record:
    return {**row, "member": query.member_of(row)}


def _in_force(query: Query, row: Fields) -> Record:
    return _present(query, row) | {"warning": names.doubt_about(row, query)}


def _past(query: Query, row: Fields) -> Record:
    return without_bookkeeping(row) | {"member": query.member_in(query.view.history.who_of(row, row))}


def _blocks(query: Query) -> list[BlockInForce]:
    return query.admitted(query.view.blocks.in_order())


def _block(query: Query, block: BlockInForce) -> Record:
    case = triggers.case_named(query, block["trigger_id"])
    why = case and triggers.why(case)
    return _in_force(query, triggers.with_figures(query, block, case)) | {"why": why}


def _pauses(query: Query) -> list[PauseInForce]:
    return [pause for pause in query.view.pauses() if query.admits(pause)]


def _readings(query: Query) -> list[Record]:
    """Leaves out the readings of an unprotected partition, which are old or incomplete."""
    coverages = query.view.coverages()
    return [usage for partition, usage in query.view.usage.items() if coverages[partition].is_protected]


def _usage(query: Query) -> list[Record]:
    windows = (
        window | {"ts": usage["ts"], "left_out": window["left_out"] or None}
        for usage in _readings(query)
        for window in usage["windows"]
    )
    return sorted(filter(query.admits, windows), key=lambda window: -window["used_percent"])


def _unlisted_windows(query: Query) -> Record:
    """Counts the windows that the workers did not list, and that may match. Their classes are not known."""
    readings = _readings(query)
    fullest = (window for usage in readings for window in usage["windows"] if window["left_out"])
    own = sum(window["left_out"] for window in fullest if query.admits(window | {"class": None}))
    return {"left_out": own + sum(usage["left_out"] for usage in readings)}


def _alerts(query: Query) -> Selection:
    return query.select(query.view.history.alerts, partial(_alerts_found_by, query))


def _alerts_found_by(query: Query, term: Term, index: Index) -> Clause:
    """Also finds an alert by any of its triggers, and so a storm by an MPID that was in it."""
    history, keys = query.view.history, {term.text}
    mpids = {each.mpid for each in term.filters} - {None}
    whos = {each for each in history.cases.whos if each.mpid in mpids}
    for case in history.cases.select([Clause(whos, keys={term.text})]).entries():
        if case.protection == "arm":
            keys.update(history.runs_with(alerts.storm_in(case.what[0]), case.ts))
        if case.key == term.text and (trigger := history.cases.row_of(case).get("trigger")):
            repeat = alerts.subject_of("repeat", trigger | {"moved_to": case.who.moved_to})
            keys.update(history.runs_with(repeat, case.ts))
    return query.found_by(term, index)._replace(keys=keys)


def _alert(query: Query, alert: Record) -> Record:
    if alert["kind"] in alerts.RUN_KINDS:
        what = "triggers" if alert["kind"] == "repeat" else "firms triggered ARM"
        detail = f"{alert['count']:,} {what} within {wording.period(alert['period_ms'])}"
        more = {"detail": detail, "trigger_ids": alerts.trigger_ids(alert)}
    else:
        more = {"detail": wording.detail(alert)}
    return _past(query, alert) | dict.fromkeys(("evidence", "evidence_omitted", "settings", "type")) | more


def _time_blocked(query: Query) -> Ranking:
    blocked = query.view.history.time_blocked

    def covering(term: Term) -> Clause:
        clause = query.named_by(term, blocked.whos, blocked.whats)
        classes = {(each.klass,) for each in term.filters if each.klass}
        return clause._replace(whats=clause.whats | classes | {()}) if classes else clause

    clauses = [*query.filters_on(blocked.whos, blocked.whats), *map(covering, query.terms)]
    return blocked.select(clauses, Span(query.since, query.now(), query.view.blocks.by_trigger))


def _measured(query: Query, row: Measured) -> Record:
    blocked_ms, longest_ms = (round(ns / NS_PER_MS, 3) for ns in (-row.minus_ns, row.longest_ns))
    found = {"mpid": row.mpid, "class": row.what[0] if row.what else None, "blocked_ms": blocked_ms}
    found |= {"spells": row.spells, "longest_ms": longest_ms, "blocked_now": row.blocked_now}
    return found | {"member": query.member_in(who(row.mpid, row.moved_to or None))}


class Found(Protocol):
    """Rows in order, of which only a slice need be read."""

    def __len__(self) -> int: ...
    def __getitem__(self, page: slice, /) -> Iterable[Any]: ...


class Listing(NamedTuple):
    find: Callable[[Query], Found]
    describe: Callable[[Query, Any], Record]
    columns: str  # of its CSV; a dot reaches into a nested record
    about: Callable[[Query], Record] = lambda _: {}  # what its JSON has besides the rows

    def page(self, query: Query, found: Found, limit: int | None) -> Iterator[Record]:
        rows = found[query.offset : None if limit is None else query.offset + limit]
        return (self.describe(query, row) for row in rows)


def summary(query: Query) -> Record:
    history, blocks = query.view.history, query.admitted(query.view.blocks.by_trigger.values())
    leaks = query.select(history.leaks)
    return {
        "blocks": len(blocks),
        "pauses": len(_pauses(query)),
        "triggers": len(query.select(history.cases)),
        "alerts": len(_alerts(query)),
        "leaks": len(leaks),
        "blocked_mpids": len(query.owned({mpid for block in blocks for mpid in block["mpids"]})),
        "leaked_qty": sum(leak.number for leak in leaks.entries()),
        "awaiting_help_desk": sum(block["reset_by"] == "help_desk" for block in blocks),
    }


LISTS: Final = {
    "blocks": Listing(
        _blocks,
        _block,
        f"trigger_id ts {_SCOPE} classes mpids what why lifts_at reset_by requested_by after warning",
    ),
    "pauses": Listing(_pauses, _in_force, "ts firm group warning"),
    "usage": Listing(
        _usage,
        _present,
        "ts protection member mpid class counts rate observed limit period_ms used_percent left_out",
        _unlisted_windows,
    ),
    "triggers": Listing(
        lambda query: query.select(query.view.history.cases),
        triggers.summary,
        f"trigger_id ts {_SCOPE} observed limit counts why state lifted.ts blocked_ms reset.by "
        "reset.requested_by reset.operator reset.note leaks leaked_qty under",
    ),
    "alerts": Listing(_alerts, _alert, f"ts kind {_SCOPE} detail firms trigger_ids"),
    "time-blocked": Listing(
        _time_blocked, _measured, "member mpid class blocked_ms spells longest_ms blocked_now"
    ),
    "leaks": Listing(
        lambda query: query.select(query.view.history.leaks),
        _past,
        f"ts trigger_id {_SCOPE} execution_id qty delay_ns",
    ),
    "unprotected": Listing(unprotected.find, lambda _, row: row, unprotected.COLUMNS),
    "requests": Listing(
        lambda query: query.select(query.view.history.requests),
        _past,
        f"ts type request.type request.action request.what {_SCOPE} reason detail request.by "
        "request.requested_by request.operator request.note request.trigger_id request.id",
    ),
}
