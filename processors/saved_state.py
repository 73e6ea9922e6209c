"""The engine's state as lines of JSON. Equal histories give equal lines.

Each line is [kind, name, rows]. Lines are short, so no step of saving or loading holds up other threads.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Final

from riskfuse.processors.engine import Engine
from riskfuse.processors.rows import Deferred, Row
from riskfuse.processors.versions import Rules
from riskfuse.schemas.routes import StateKey
from riskfuse.schemas.settings.model import Settings

_ROWS_A_LINE: Final = 8
_encode: Final = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode

Captured = list[tuple[StateKey, list[Row]]]


def capture(engine: Engine) -> Captured:
    """Takes the rows. This is the quick half of saving, and the only one for which the engine must stop."""
    settings = engine.settings
    reported = [sorted(engine.reported_unlisted)] if engine.rules.watches_unlisted_names else []
    captured: Captured = [
        (("engine", ""), [[settings.version, settings.entries(), engine.day_ended, *reported]]),
        (("outbox", ""), list(engine.out.rows())),
        (("answers", ""), list(engine.settings_answers.rows())),
    ]
    return captured + [(key, list(state.rows())) for key, state in engine.states()]


def _made(rows: list[Row]) -> Iterator[Row]:
    for row in rows:
        if row and not isinstance(row[0], Deferred):
            yield row
        else:
            for deferred in row:
                yield from deferred.rows()


def lines_of(captured: Captured) -> Iterator[bytes]:
    for key, taken in captured:
        rows = _made(taken)
        while some := list(islice(rows, _ROWS_A_LINE)):
            yield _encode([*key, some]).encode() + b"\n"


def save(engine: Engine) -> Iterator[bytes]:
    return lines_of(capture(engine))


def load_rows(engine: Engine, key: StateKey, rows: list[Row]) -> None:
    """Loads one line into a new engine. The lines must come in the order that they were saved."""
    if key[0] == "engine":
        version, entries, engine.day_ended, *reported = rows[0]
        engine.reported_unlisted = set(*reported)
        engine.settings = Settings().changed(entries, [], version)
        return
    shared = {"outbox": engine.out.load, "answers": engine.settings_answers.load}
    load_row = shared.get(key[0]) or engine.state_of(key).load
    for row in rows:
        load_row(row)


def parsed(lines: Iterable[bytes]) -> Iterator[tuple[StateKey, list[Row]]]:
    for line in lines:
        kind, name, rows = json.loads(line)
        yield (kind, name), rows


def load(lines: Iterable[bytes], rules: Rules) -> Engine:
    """Loads state that these rules, or earlier ones, saved."""
    engine = Engine(rules=rules)
    for key, rows in parsed(lines):
        load_rows(engine, key, rows)
    engine.index_timers()
    return engine


def take_out(engine: Engine, keys: list[StateKey]) -> Iterator[bytes]:
    """Removes some state, and returns it as that of an engine which holds nothing else."""
    parcel = Engine(engine.settings, rules=engine.rules)
    parcel.day_ended = engine.day_ended
    for key in keys:
        parcel.put(key, engine.state_of(key))
        engine.drop(key)
    return save(parcel)


def put_in(engine: Engine, lines: Iterable[bytes], ts: int) -> list[StateKey]:
    """The reverse of `take_out`. The state catches up with what it missed on the way."""
    parcel = load(lines, engine.rules)
    parcel.configure(engine.settings, ts)
    for key, state in parcel.states():
        if engine.day_ended > parcel.day_ended:
            state.end_day(engine.day_ended)
        engine.put(key, state)
    engine.index_timers()
    return [key for key, _ in parcel.states()]


def are_equal(one: Captured, other: Captured) -> bool:
    """Compares two states by their codes and figures. The words of the answers in them may differ."""

    def plain(captured: Captured) -> dict[StateKey, object]:
        return {
            key: json.loads(_encode(list(_made(rows))), object_hook=_without_words) for key, rows in captured
        }

    return plain(one) == plain(other)


def _without_words(record: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in record.items() if key != "detail" and value is not None}
