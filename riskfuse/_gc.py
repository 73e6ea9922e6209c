"""Keeps full garbage collections from pausing a process that holds millions of objects."""

import gc
import time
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


def collect_the_old_hourly() -> None:
    """Sets aside what survives a full collection, and looks at all of it again only once an hour.

    The console's history is a million objects with no cycles, and to walk them stops it for a second.
    """
    thawed_at = time.monotonic()

    def on_collection(phase: str, about: dict[str, int]) -> None:
        nonlocal thawed_at
        if phase == "stop" and about["generation"] == 2:
            if time.monotonic() < thawed_at + 3_600:
                gc.freeze()
            else:
                thawed_at = time.monotonic()
                gc.unfreeze()

    gc.callbacks.append(on_collection)
