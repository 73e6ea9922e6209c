"""Turns off full garbage collections."""

import gc
from typing import Final

# This is more objects than one fetch creates and frees, and few enough to scan in milliseconds.
_YOUNG_OBJECTS_MAX: Final = 20_000
_NEVER: Final = 2**30


def collect_only_the_young() -> None:
    """Limits the garbage collector to its youngest generation.

    A full collection scans every live quote, and frees nothing unless a partition's state was dropped.
    The setting affects the whole process, so commands may call this but `Gateway` must not.
    """
    gc.set_threshold(_YOUNG_OBJECTS_MAX, _NEVER)
