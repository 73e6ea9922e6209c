"""Works out a trigger's count again from its evidence, step by step and exactly."""

from fractions import Fraction
from typing import Final

from riskfuse.processors.arm_count import BUCKETS, bucket_of, class_percentage
from riskfuse.schemas.decisions import Trigger
from riskfuse.schemas.events import Record

_DENOMINATOR_MAX: Final = 10**12  # many different sizes give a fraction of thousands of digits


def exact(number: Fraction) -> str:
    """Writes a number without rounding it, as in 12, 12.5 or 33 1/3."""
    whole, rest = divmod(number, 1)
    if 10**4 % rest.denominator == 0:
        return f"{whole}.{int(rest * 10**4):04d}".rstrip("0").rstrip(".")
    if rest.denominator > _DENOMINATOR_MAX:
        return f"{whole}.{int(rest * 10**12):012d}..."
    return f"{whole} {rest}" if whole else str(rest)


def worked_out(trigger: Trigger) -> Record:
    """`steps` is the evidence, each with the `count` after it. For ARM there are also `sums` by bucket."""
    if trigger["protection"] == "arm":
        return _measure(trigger) if trigger.get("counts") else _arm(trigger)
    steps, total, classes = [], 0, set()
    for counted in trigger["evidence"]:
        classes.add(counted.get("class"))
        total = len(classes) if trigger["protection"] == "firm" else total + counted.get("qty", 1)
        steps.append({**counted} | {"count": str(total)})
    return {"steps": steps}


def _measure(trigger: Trigger) -> Record:
    steps, total = [], Fraction(0)
    for fill in trigger["evidence"]:
        total += Fraction(str(fill["adds"]))
        steps.append({**fill} | {"count": exact(abs(total))})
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
        steps.append({**fill} | {"bucket": BUCKETS[bucket], "share": exact(share), "count": exact(count)})
    named = dict(zip(BUCKETS, map(exact, sums), strict=True))
    if not sums[-1]:
        del named["strategies"]
    return {"steps": steps, "sums": named}
