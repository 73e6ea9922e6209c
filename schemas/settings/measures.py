"""What ARM's `notional`, `delta` and `vega` limits really count.

They have the names that other venues give them, but a risk engineer would expect dollars and Greeks. So
everything that shows one of these names takes its explanation from here.
"""

from collections.abc import Iterable
from typing import Final

MEASURE_UNITS: Final = {
    "notional": "notional (premium, no multiplier)",
    "delta": "delta (net contracts)",
    "vega": "vega (net contracts)",
}
"""What follows a figure."""

MEASURE_MEANINGS: Final = {
    "notional": "a premium: price times contracts, without the contract multiplier",
    "delta": "a count of contracts, not the Greek: bought calls and sold puts, net of the opposite trades",
    "vega": "a count of contracts, not the Greek: contracts bought, net of contracts sold",
}


def measure_unit(counts: str) -> str:
    return MEASURE_UNITS.get(counts, counts)


def measure_notes(names: Iterable[str | None]) -> list[str]:
    """Returns a sentence for each of these names that could mislead."""
    given = set(names)
    return [f"The {name} limit is {meaning}." for name, meaning in MEASURE_MEANINGS.items() if name in given]
