"""Builds the `riskfuse run` commands that give the same triggers as a study, or says why none does."""

import shlex
from typing import Final, NamedTuple

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.recording import Recording
from riskfuse.processors.engine import Engine
from riskfuse.schemas.settings.model import Settings

_UNITS_MS: Final = {"h": 3_600_000, "m": 60_000, "s": 1_000, "ms": 1}


class Confirmation(NamedTuple):
    of: str  # before, after or recommended
    command: str | None = None
    first_command: str | None = None  # one that must come first, to write the settings file
    why_not: str | None = None


class SettingsFile(NamedTuple):
    path: str | None  # None stands for the venue's defaults
    settings: Settings
    written_by: list[str] | None = None  # the arguments of the command that writes it, if it is not there yet


def confirmation(
    of: str, plan: Plan, file: SettingsFile, reading: list[str], recording: Recording, assumed: Assumptions
) -> Confirmation:
    """`reading` has the files of events and the options for reading them. It is empty for the journal."""
    if not reading:
        return Confirmation(of, why_not="it reads files of events, and not the journal")
    if assumed.stops_fills:
        return Confirmation(of, why_not="its blocks stop no fills; leave out --latency and --requote")
    words = ["run", *(["--settings", file.path] if file.path else [])]
    words += ["--reset-after", _time(assumed.reset_after_ms)]
    words += ["--help-desk-after", _time(assumed.help_desk_after_ms)]
    if not _are_equal(plan, _followed_by_run(file.settings, recording)):
        if not _are_equal(plan, [file.settings] * len(plan)):
            why = "the input's changes of settings would not give the settings tried; add --hold-settings"
            return Confirmation(of, why_not=why)
        words.append("--hold-settings")
    return Confirmation(
        of, _command([*words, *reading]), _command(file.written_by) if file.written_by else None
    )


def _followed_by_run(settings: Settings, recording: Recording) -> Plan:
    """Returns the plan that the input's changes make of these settings."""
    engine, plan = Engine(settings), [settings] * len(recording.versions)
    for change, version in recording.changes:
        engine.decide(change, {})
        plan[version:] = [engine.settings] * (len(plan) - version)
    return plan


def _are_equal(plan: Plan, other: Plan) -> bool:
    return not any(any(ours.difference(theirs)) for ours, theirs in zip(plan, other, strict=True))


def _command(words: list[str]) -> str:
    return shlex.join(["riskfuse", *words])


def _time(ms: int) -> str:
    return next(f"{ms // size}{unit}" for unit, size in _UNITS_MS.items() if ms % size == 0) if ms else "0"
