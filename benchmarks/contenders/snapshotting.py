"""Takes a snapshot in mid-workload, as a worker does, and prints the longest that any record then waited.

It runs under this release or under 0.1.0, whichever is on the path, and so imports neither by name. The wait
includes the capture, and every turn that the encoding thread takes with the interpreter afterwards.
"""

import gc
import json
import marshal
import sys
import threading
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Final

# The modules of the state machine, the journal's entries and snapshots, and the machine's class.
_NAMES: Final = {
    "0.1.0": ("streams.machine", "streams.entries", "streams.saved", "Machine"),
    "ours": (
        *(f"riskfuse.streams.partition.{name}" for name in ("state_machine", "journal", "snapshot")),
        "StateMachine",
    ),
}
_SOURCES: Final = ("internal", "admin", "control", "quotes", "orders", "executions")
_POSITIONS: Final = [0] * len(_SOURCES)
_PAUSE_EVERY: Final = 100  # records; a worker too lets the interpreter go at each fetch


def _records(path: Path) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        while size := int.from_bytes(file.read(4)):
            addresses, values, _ = marshal.loads(file.read(size))
            yield from ((_SOURCES.index(at[0]), value) for at, value in zip(addresses, values, strict=True))


def main(release: str, recording: str, settings: str, quotes: str) -> None:
    *modules, name = _NAMES[release]
    machines, journal, snapshots = map(import_module, modules)
    gc.set_threshold(20_000, 2**30)  # both as the worker sets them
    sys.setswitchinterval(0.0005)
    machine, now_ms = getattr(machines, name)("pause", 0, 1), time.time_ns() // 10**6
    machine.apply(journal.arrived(_SOURCES.index("admin"), 0, bytes.fromhex(settings), now_ms))
    records, entered = _records(Path(recording)), 0
    for source, value in records:
        machine.apply(journal.arrived(source, 0, value, now_ms))
        if (entered := entered + (_SOURCES[source] == "quotes")) == int(quotes):
            break
    machine.take_decisions()
    later = list(records)
    gc.collect(0)

    before = time.perf_counter()
    if release == "0.1.0":
        encode = snapshots.capture(machine, 1, _POSITIONS)
    else:
        encode = snapshots.Capture(machine, _POSITIONS).encode
    capture_s = longest_s = time.perf_counter() - before
    writing = threading.Thread(target=lambda: encode().parts(0))
    writing.start()
    for index, (source, value) in enumerate(later):
        machine.apply(journal.arrived(source, 0, value, now_ms))
        now = time.perf_counter()
        longest_s, before = max(longest_s, now - before), now
        if not writing.is_alive():
            break
        if index % _PAUSE_EVERY == 0:
            time.sleep(0.001)
    else:
        sys.exit("the recording ended before the snapshot did")
    print(json.dumps([longest_s * 1e3, capture_s * 1e3]))


if __name__ == "__main__":
    main(*sys.argv[1:])
