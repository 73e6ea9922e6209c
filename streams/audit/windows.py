"""How much of its limit each sliding window has used."""

from collections.abc import Iterator

from processors.engine import Engine
from processors.quote_flow import QuoteFlow
from processors.rpm import Monitor
from schemas.events import Record


def windows_of(engine: Engine, ts: int) -> Iterator[Record]:
    """Those that hold something at `ts`."""
    for window in _all(engine, ts):
        if window["observed"]:
            used = round(100 * window["observed"] / window["limit"], 1) if window["limit"] else None
            yield {"type": "window", "ts": ts} | window | {"used_percent": used}


def _all(engine: Engine, ts: int) -> Iterator[Record]:
    for flow in engine.quote_flows.values():
        yield from _of_mpid(flow, ts)
    for firm, protection in engine.escalations.items():
        if (rule := protection.rule) is not None:
            classes = len({trigger.klass for trigger in protection.history.at(ts)})
            scope = {"protection": "firm", "firm": firm, "classes": rule.only}
            yield scope | _figures(classes, rule.classes, rule.period_ms)
    for monitor in engine.monitors.values():
        yield from _of_owner(monitor, ts)


def _of_mpid(flow: QuoteFlow, ts: int) -> Iterator[Record]:
    for klass, count in flow.counts.items():
        scope = {"protection": "arm", "mpid": flow.mpid, "class": klass}
        yield scope | _figures(count.observed_at(ts), count.rule.percent, count.rule.period_ms)
    for klass, history in flow.histories.items():
        if rule := flow.settings.class_rule(flow.mpid, klass):
            scope = {"protection": "class", "mpid": flow.mpid, "class": klass}
            yield scope | _figures(len(history.at(ts)), rule.triggers, rule.period_ms)


def _of_owner(monitor: Monitor, ts: int) -> Iterator[Record]:
    (kind, name), now = monitor.owner, monitor.clock(ts)
    for rate in monitor.rates:
        total = sum(entry.qty for at, entry in rate.entries.entries() if at > now - rate.period_ns)
        scope = {"protection": "rpm", kind: name, "counts": rate.rule.counts, "rate": rate.rule.id}
        yield scope | _figures(total, rate.rule.limit, rate.rule.period_ms)


def _figures(observed: float, limit: float, period_ms: int) -> Record:
    return {"observed": observed, "limit": limit, "period_ms": period_ms}
