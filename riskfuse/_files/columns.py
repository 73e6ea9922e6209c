"""The fields that a row may have, and other systems' names for them."""

import re
from functools import lru_cache
from typing import Final

from riskfuse.schemas.fields import NAME_CHARS_MAX

_INTEREST: Final = "mpid id instrument side size price kind market class"
_REQUEST: Final = "id requested_by operator note"

FIELDS: Final = {
    kind: frozenset(f"type ts source_seq {names}".split())
    for kind, names in {
        "quote": _INTEREST,
        "order": f"{_INTEREST} action orig_id tif iso via",
        "execution": f"{_INTEREST} qty source ref leaves via tif iso contracts contra",
        "bust": "mpid id instrument side qty price contracts source via ref market class",
        "purge": "reason what mpid class",
        "reset": f"{_REQUEST} protection by trigger_id mpid class firm group market instrument side",
        "rpm_control": f"{_REQUEST} action by firm group",
        "kill": f"{_REQUEST} by mpid firm what",
        "disconnect": "mpid via gtc",
        "end_of_day": "operator note",
        "settings": f"{_REQUEST} set remove base_version by edit",
    }.items()
}

_BY_LETTERS: Final = {field.replace("_", ""): field for names in FIELDS.values() for field in names}
_TYPES: Final = {
    **{kind.replace("_", ""): kind for kind in FIELDS},
    "fill": "execution",
    "trade": "execution",
    "settingschange": "settings",  # its Avro record's name
    "settingsedit": "settings",
}
_JOINTS: Final = re.compile(r"(?<=[a-z])[\s_-]++(?=[a-z])")
# What FIX and other feeds call our fields. Their values differ too, so they are only suggested.
_OTHER_NAMES: Final = {
    "event": "type",
    "eventtype": "type",
    "time": "ts",
    "timestamp": "ts",
    "datetime": "ts",
    "symbol": "instrument",
    "quantity": "qty",
    "lastqty": "qty",
    "orderqty": "size",
    "leavesqty": "leaves",
    "remaining": "leaves",
    "timeinforce": "tif",
    "origclordid": "orig_id",
    "orderid": "ref",
    "klass": "class",
    "optionclass": "class",
}


def _letters(name: str) -> str:
    return _JOINTS.sub("", name[:NAME_CHARS_MAX].strip().lower())


@lru_cache(maxsize=1024)
def _field_named(name: str) -> str | None:
    return _BY_LETTERS.get(_letters(name))


def field_named(name: str) -> str | None:
    """Finds a field by name, ignoring case and spacing: `Orig ID` and `origId` are both `orig_id`."""
    return _BY_LETTERS.get(name) or _field_named(name[:NAME_CHARS_MAX])


def type_named(word: object) -> str | None:
    """Finds an event type by name, ignoring case and spacing."""
    return _TYPES.get(word) or _TYPES.get(_letters(word)) if isinstance(word, str) else None


def look_alikes(name: str) -> list[str]:
    """Lists the fields of which an unknown name may be a misspelling."""
    return _look_alikes(_letters(name))


@lru_cache(maxsize=1024)
def _look_alikes(letters: str) -> list[str]:
    if letters in _OTHER_NAMES:
        return [_OTHER_NAMES[letters]]
    return sorted(field for known, field in _BY_LETTERS.items() if _resembles(letters, known))


def _resembles(typed: str, known: str) -> bool:
    if len(known) <= 2:  # `bid` and `tz` are not misspellings of `id` and `ts`
        return set(typed) == set(known)
    return _within(typed, known, 1 if len(known) < 7 else 2)


def _within(typed: str, known: str, edits: int) -> bool:
    """Whether so many edits make the names equal. An edit adds, drops, changes or swaps letters."""
    while typed and typed[:1] == known[:1]:
        typed, known = typed[1:], known[1:]
    if typed == known or not edits or abs(len(typed) - len(known)) > edits:
        return typed == known
    rests = [(typed[1:], known), (typed, known[1:]), (typed[1:], known[1:])]
    if typed[:2] == known[1::-1]:
        rests.append((typed[2:], known[2:]))
    return any(_within(*rest, edits - 1) for rest in rests)
