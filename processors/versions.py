"""The versions of the rules, and every difference between them.

The journal records the version that decided each batch, and the engine decides it again under that version.
So one release can verify, replay and explain what any earlier release decided. A released version never
changes: to make the same events give other decisions, add a field here and a version that switches it on.
"""

from dataclasses import dataclass
from typing import Final


@dataclass(frozen=True)
class Rules:
    version: int


VERSIONS: Final = {1: Rules(1)}


def latest() -> Rules:
    """The version under which this release decides new events."""
    return VERSIONS[max(VERSIONS)]
