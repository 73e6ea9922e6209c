"""How much of its limit each sliding window has used. This is for reports, and changes nothing."""

from collections.abc import Iterator

from riskfuse.processors.engine import Engine, State
from riskfuse.processors.firm_protection import FirmProtection
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.processors.rpm import RpmState
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, NS_PER_MS
from riskfuse.schemas.settings.tables import MEASURES


def counting(engine: Engine, ts: int) -> list[State]:
    """Lists the state that may have something in a window. It costs little for each idle MPID."""
    since = ts - ARM_PERIOD_MS_MAX * NS_PER_MS
    flows = [
        flow for flow in engine.quote_flows.values() if flow.histories or (flow.counts and flow.clock > since)
    ]
    return [*flows, *engine.firm_protections.values(), *engine.rpm_states.values()]


def windows_of(engine: Engine, ts: int) -> Iterator[Record]:
    """Yields the windows that hold something at `ts`."""
    for state in counting(engine, ts):
        yield from ({"type": "window", "ts": ts} | window for window in windows_in(state, ts))


def windows_in(state: State, ts: int) -> list[Record]:
    windows: list[Record] = []
    if isinstance(state, QuoteFlow):
        windows = _of_mpid(state, ts)
    elif isinstance(state, FirmProtection):
        windows = _of_firm(state, ts)
    elif isinstance(state, RpmState):
        windows = _of_owner(state, ts)
    return [window for window in windows if window["observed"]]


def _of_mpid(flow: QuoteFlow, ts: int) -> list[Record]:
    windows: list[Record] = []
    for klass, count in flow.counts.items():
        rule = count.rule
        if count.end > ts - rule.period_ms * NS_PER_MS:
            scope: Record = {"protection": "arm", "mpid": flow.mpid, "class": klass}
            windows.append(scope | _figures(count.observed_at(ts), rule.percent, rule.period_ms))
            for measure, limit in zip(MEASURES, rule.limits(), strict=True):
                if limit:
                    figures = _figures(count.observed_at(ts, measure), limit, rule.period_ms)
                    windows.append(scope | {"counts": measure} | figures)
    for klass, history in flow.histories.items():
        if setting := flow.settings.class_rule(flow.mpid, klass):
            scope = {"protection": "class", "mpid": flow.mpid, "class": klass}
            windows.append(scope | _figures(history.observed_at(ts), setting.triggers, setting.period_ms))
    return windows


def _of_firm(protection: FirmProtection, ts: int) -> list[Record]:
    rule = protection.rule
    if rule is None:
        return []
    classes = protection.history.observed_at(ts)
    scope: Record = {"protection": "firm", "firm": protection.firm, "classes": rule.only}
    return [scope | _figures(classes, rule.classes, rule.period_ms)]


def _of_owner(state: RpmState, ts: int) -> list[Record]:
    (kind, name), now = state.owner, state.pauses.clock(ts)
    windows: list[Record] = []
    for rate in state.rates:
        scope: Record = {"protection": "rpm", kind: name, "counts": rate.rule.counts, "rate": rate.rule.id}
        windows.append(scope | _figures(rate.observed_at(now), rate.rule.limit, rate.rule.period_ms))
    return windows


def _figures(observed: object, limit: object, period_ms: int) -> Record:
    """The numbers are `object` so that compiled code does not turn a whole count into a float."""
    figures: Record = {"observed": observed, "limit": limit, "period_ms": period_ms}
    return figures | {"used_percent": round(100 * figures["observed"] / figures["limit"], 1)}
