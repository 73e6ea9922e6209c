"""Works out a trigger's count again from its evidence, step by step and exactly."""

from fractions import Fraction
from typing import Final

from riskfuse.processors.arm_count import BUCKETS, bucket_of, class_percentage
from riskfuse.schemas.decisions import Trigger
from riskfuse.schemas.events import Record

_DENOMINATOR_MAX: Final = 10**12  # many different sizes give a fraction of thousands of digits
_UNITS: Final = 10**4


def exact(number: Fraction) -> str:
    """Writes a number without rounding it, as in 12, 12.5 or 33 1/3."""
    whole, rest = divmod(number, 1)
    if _UNITS % rest.denominator == 0:
        return f"{whole}.{int(rest * _UNITS):04d}".rstrip("0").rstrip(".")
    if rest.denominator > _DENOMINATOR_MAX:
        return f"{whole}.{int(rest * 10**12):012d}..."
    return f"{whole} {rest}" if whole else str(rest)


def _decimal(number: Fraction, limit: float | None = None) -> float:
    """Rounds half up to four decimals, as a trigger's `observed` is, but never up to the limit."""
    units = int(number * _UNITS + Fraction(1, 2))
    is_short = limit is not None and number * _UNITS < round(limit * _UNITS) <= units
    return (units - is_short) / _UNITS


def _running(count: Fraction, trigger: Trigger) -> Record:
    return {"count": exact(count), "value": _decimal(count, trigger["limit"])}


def worked_out(trigger: Trigger) -> Record:
    """`steps` is the evidence, each with the `count` after it. For ARM there are also `sums` by bucket.

    `count`, `share` and `sums` are exact text. `value`, `share_value` and `sum_values` are their decimals.
    """
    if trigger["protection"] == "arm":
        return _measure(trigger) if trigger.get("counts") else _arm(trigger)
    steps, total, classes = [], 0, set()
    for counted in trigger["evidence"]:
        classes.add(counted.get("class"))
        total = len(classes) if trigger["protection"] == "firm" else total + counted.get("qty", 1)
        steps.append({**counted} | {"count": str(total), "value": total})
    return {"steps": steps}


def _measure(trigger: Trigger) -> Record:
    steps, total = [], Fraction(0)
    for fill in trigger["evidence"]:
        total += Fraction(str(fill["adds"]))
        steps.append({**fill} | _running(abs(total), trigger))
    return {"steps": steps}


def _arm(trigger: Trigger) -> Record:
    steps, sums = [], [Fraction(0)] * len(BUCKETS)
    for fill in trigger["evidence"]:
        share = Fraction(100 * fill["qty"], fill["size"])
        if fill.get("weight") is not None:
            share *= Fraction(str(fill["weight"]))
        bucket = bucket_of(fill.get("market"), fill["instrument"], fill["side"])
        sums[bucket] += share
        count = class_percentage(trigger["settings"]["netting"], sums)
        shares = {"bucket": BUCKETS[bucket], "share": exact(share), "share_value": _decimal(share)}
        steps.append({**fill} | shares | _running(count, trigger))
    named = dict(zip(BUCKETS, sums, strict=True))
    if not sums[-1]:
        del named["strategies"]
    return {
        "steps": steps,
        "sums": {name: exact(total) for name, total in named.items()},
        "sum_values": {name: _decimal(total) for name, total in named.items()},
    }
