"""Counts data alerts by their code, and reports them."""

from collections import Counter
from collections.abc import Mapping
from typing import Final

from riskfuse._text.wording import counted
from riskfuse.schemas.decisions import Alert
from riskfuse.schemas.events import Fields, Record

_ADVICE: Final = {
    "unknown_size": "A guessed size often makes a fill 100%, so these figures may show too many triggers and "
    "too loose a recommendation. Give each fill its size"
}


class Alerts:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.first: dict[str, Alert] = {}

    def add(self, alert: Alert) -> None:
        self.counts[alert["code"]] += 1
        self.first.setdefault(alert["code"], alert)


def alert_records(passes: Mapping[str, Alerts]) -> list[Record]:
    """Returns a record for each code, with its count in each pass over the input that raised it."""
    records = []
    for code in sorted({code for alerts in passes.values() for code in alerts.counts}):
        counts = {name: alerts.counts[code] for name, alerts in passes.items() if alerts.counts[code]}
        first = passes[max(counts, key=counts.__getitem__)].first[code]
        example = {"mpid": first["mpid"], "detail": first["detail"], "cause": first["cause"] or None}
        records.append({"type": "alerts", "code": code, "counts": counts, "first": example})
    return records


def alert_warning(record: Record) -> str:
    code, counts, first = record["code"], record["counts"], record["first"]
    each = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    head = f"{counted(max(counts.values()), f'{code} data alert')} ({each})"
    advice = f". {_ADVICE[code]}" if code in _ADVICE else ""
    return f"{head}{_place(first['cause'])}: {first['detail']}{advice}"


def _place(cause: Fields | None) -> str:
    if cause is None:
        return ""
    keys = ("file", "line") if "file" in cause else ("topic", "partition", "offset")
    return f", first at {':'.join(str(cause[key]) for key in keys)}"
