"""The API's lists, as JSON and as CSV. Each describes only the page of records that was asked for."""

from collections.abc import Callable, Iterable
from typing import Any, Final, NamedTuple

from riskfuse._console import triggers, unprotected
from riskfuse._console.query import Query
from riskfuse._text import wording
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce
from riskfuse.schemas.events import Fields, Record
from riskfuse.streams.surveillance import cases, queries
from riskfuse.streams.surveillance.tables import without_bookkeeping

_SCOPE: Final = "protection member mpid firm group class market instrument side"


def _newest_first(query: Query, rows: Iterable[Record]) -> list[Record]:
    found = [row for row in rows if query.in_time(row["ts"]) and query.admits(row)]
    return sorted(found, key=lambda row: (row["ts"], row.get("id", "")), reverse=True)


def _plain(query: Query, row: Fields) -> Record:
    return without_bookkeeping(row) | {"member": query.member_of(row)}


def _blocks(query: Query) -> list[BlockInForce]:
    return [block for block in queries.blocks_in_force(query.view) if query.admits(block, wide=True)]


def _block(query: Query, block: BlockInForce) -> Record:
    case = query.view.cases[block["trigger_id"]]
    words = {"member": query.member_of(block), "why": triggers.why(case)}
    return {**block, **words, "mpids": query.owned(block["mpids"])}


def _pauses(query: Query) -> list[PauseInForce]:
    return [pause for pause in queries.pauses_in_force(query.view) if query.admits(pause, wide=True)]


def _usage(query: Query) -> list[Record]:
    """Leaves out the readings of an unprotected partition, which are old or incomplete."""
    coverages = query.view.coverages()
    windows = (
        cases.without_nulls(window) | {"ts": usage["ts"]}
        for partition, usage in query.view.usage.items()
        if coverages[partition].is_protected
        for window in usage["windows"]
    )
    return sorted((w for w in windows if query.admits(w, wide=True)), key=lambda w: -w["used_percent"])


def _alerts(query: Query) -> list[Record]:
    return _newest_first(query, query.view.alerts.values())


def _alert(query: Query, alert: Record) -> Record:
    if alert["kind"] in ("repeat", "storm"):
        what = "triggers" if alert["kind"] == "repeat" else "firms triggered ARM"
        detail = f"{alert['count']:,} {what} within {wording.period(alert['period_ms'])}"
    else:
        detail = wording.detail(alert)
    dropped = dict.fromkeys(("evidence", "evidence_omitted", "settings", "type"))
    return _plain(query, alert) | dropped | {"detail": detail}


def _leaks(query: Query) -> list[Record]:
    return _newest_first(query, (leak for leaks in query.view.leaks.values() for leak in leaks.values()))


def _requests(query: Query) -> list[Record]:
    return sorted(_newest_first(query, query.view.requests.values()), key=lambda a: a["order"], reverse=True)


def _time_blocked(query: Query) -> list[Record]:
    rows = queries.time_blocked(query.view.cases.values(), query.since, query.now())
    return [row for row in rows if query.admits(row, wide=True)]


class Listing(NamedTuple):
    find: Callable[[Query], list[Any]]
    describe: Callable[[Query, Any], Record]
    columns: str  # of its CSV; a dot reaches into a nested record


LISTS: Final = {
    "blocks": Listing(
        _blocks, _block, f"trigger_id ts {_SCOPE} classes mpids what why lifts_at reset_by requested_by after"
    ),
    "pauses": Listing(_pauses, _plain, "ts firm group"),
    "usage": Listing(
        _usage, _plain, "ts protection member mpid class counts rate observed limit period_ms used_percent"
    ),
    "triggers": Listing(
        triggers.find,
        triggers.summary,
        f"trigger_id ts {_SCOPE} observed limit counts why state lifted.ts blocked_ms reset.by "
        "reset.requested_by reset.operator reset.note leaks leaked_qty",
    ),
    "alerts": Listing(_alerts, _alert, f"ts kind {_SCOPE} detail firms trigger_ids"),
    "time-blocked": Listing(
        _time_blocked, _plain, "member mpid class blocked_ms spells longest_ms blocked_now"
    ),
    "leaks": Listing(_leaks, _plain, f"ts trigger_id {_SCOPE} execution_id qty delay_ns"),
    "unprotected": Listing(unprotected.find, lambda _, row: row, unprotected.COLUMNS),
    "requests": Listing(
        _requests,
        _plain,
        f"ts type request.type request.action request.what {_SCOPE} reason detail request.by "
        "request.requested_by request.operator request.note request.trigger_id request.id",
    ),
}
