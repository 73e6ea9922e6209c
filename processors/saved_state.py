"""The engine's state as lines of JSON. Equal histories give equal bytes, so a digest compares states.

Each line is [kind, name, rows]. Lines are short, so loading never holds the interpreter for long.
"""

import json
from collections.abc import Iterable, Iterator
from typing import Final

from riskfuse.processors.engine import Engine
from riskfuse.processors.rows import Row
from riskfuse.schemas.routes import StateKey
from riskfuse.schemas.settings.model import Settings

_ROWS_A_LINE: Final = 20
_encode: Final = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode

Captured = list[tuple[StateKey, list[Row]]]


def capture(engine: Engine) -> Captured:
    """The quick half of saving, and the only one for which the engine must stand still."""
    settings = engine.settings
    captured: Captured = [
        (("engine", ""), [[settings.version, settings.entries(), engine.day_ended]]),
        (("outbox", ""), list(engine.out.rows())),
        (("answers", ""), list(engine.settings_answers.rows())),
    ]
    return captured + [(unit, list(state.rows())) for unit, state in engine.units()]


def lines_of(captured: Captured) -> Iterator[bytes]:
    for unit, rows in captured:
        for start in range(0, len(rows), _ROWS_A_LINE):
            yield _encode([*unit, rows[start : start + _ROWS_A_LINE]]).encode() + b"\n"


def save(engine: Engine) -> Iterator[bytes]:
    return lines_of(capture(engine))


def load_rows(engine: Engine, unit: StateKey, rows: list[Row]) -> None:
    """Loads one line into a new engine. The lines must come in the order that they were saved."""
    if unit[0] == "engine":
        version, entries, engine.day_ended = rows[0]
        engine.settings = Settings().changed(entries, [], version)
        return
    shared = {"outbox": engine.out.load, "answers": engine.settings_answers.load}
    load_row = shared.get(unit[0]) or engine.state_of(unit).load
    for row in rows:
        load_row(row)


def parsed(lines: Iterable[bytes]) -> Iterator[tuple[StateKey, list[Row]]]:
    for line in lines:
        kind, name, rows = json.loads(line)
        yield (kind, name), rows


def load(lines: Iterable[bytes], partition: int = 0) -> Engine:
    engine = Engine(partition=partition)
    for unit, rows in parsed(lines):
        load_rows(engine, unit, rows)
    engine.index_timers()
    return engine


def take_out(engine: Engine, units: list[StateKey]) -> Iterator[bytes]:
    """Removes units, and returns them as the state of an engine that holds nothing else."""
    parcel = Engine(engine.settings)
    parcel.day_ended = engine.day_ended
    for unit in units:
        parcel.put(unit, engine.state_of(unit))
        engine.drop(unit)
    return save(parcel)


def put_in(engine: Engine, lines: Iterable[bytes], ts: int) -> list[StateKey]:
    """The reverse of `take_out`. The units catch up with what they missed on the way."""
    parcel = load(lines)
    parcel.configure(engine.settings, ts)
    for unit, state in parcel.units():
        if engine.day_ended > parcel.day_ended:
            state.end_day(engine.day_ended)
        engine.put(unit, state)
    engine.index_timers()
    return [unit for unit, _ in parcel.units()]
