"""Keeps Python's cycle collector off the book."""

import gc
from typing import Final

# Above the objects that come and go with one fetch, and few enough to be looked through in milliseconds.
_YOUNG_OBJECTS_MAX: Final = 20_000
_NEVER: Final = 2**30


def collect_only_the_young() -> None:
    """A full collection walks every live quote and frees nothing, unless a whole machine was dropped.

    This holds for the whole process, so it is for commands to call, never for `Gateway`.
    """
    gc.set_threshold(_YOUNG_OBJECTS_MAX, _NEVER)
