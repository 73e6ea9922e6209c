"""`settings diff` and `settings apply`, which compare a file with the settings in force."""

import argparse
import sys
from typing import TYPE_CHECKING, Final

from riskfuse._cli.options import cluster_from, print_answer, print_jsonl, request_from
from riskfuse._text.settings import difference_line
from riskfuse._text.terminal import escaped, say, tell
from riskfuse._text.wording import counted
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.settings.model import Settings

if TYPE_CHECKING:
    from riskfuse.streams.audit.settings_plan import Plan
    from riskfuse.streams.kafka.cluster import Cluster

_ATTEMPTS: Final = 5  # an attempt fails if somebody else changes the settings at the same time
_LINES_MAX: Final = 100  # that apply prints, as a first file can have many thousands of fields


def _plan(cluster: "Cluster", wanted: Settings, args: argparse.Namespace) -> "Plan":
    from riskfuse.streams.audit.settings_history import versions_from
    from riskfuse.streams.audit.settings_plan import plan_for
    from riskfuse.streams.clients.publisher import granted_changes

    try:
        return plan_for(wanted, versions_from(granted_changes(cluster)), args.keep_members)
    except BadInputError as error:
        raise RiskfuseError(f"{args.file} is not valid with the members' changes kept: {error}") from None


def _tell_of_the_rest(plan: "Plan", args: argparse.Namespace) -> None:
    if plan.kept:
        tell(f"keeping the members' changes to {counted(plan.kept, 'field')}, where {args.file} differs")
    if not any(plan.in_force.difference(plan.wanted)):
        same = "otherwise the same" if plan.kept else "the same"
        tell(f"nothing to change; version {plan.in_force.version} is {same} as {args.file}")


def diff(wanted: Settings, args: argparse.Namespace) -> int:
    plan = _plan(cluster_from(args), wanted, args)
    if args.format == "jsonl":
        print_jsonl(
            {"type": "difference", **step.difference._asdict(), "undoes": step.undoes} for step in plan.steps
        )
    elif plan.steps:
        say(*(difference_line(*step) for step in plan.steps))
    _tell_of_the_rest(plan, args)
    if plan.undoing:
        tell(f"apply would be refused, as {_undoing(plan, args)}")
    return 0


def apply(wanted: Settings, args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    with publisher.Publisher(cluster_from(args)) as sender:
        for _ in range(_ATTEMPTS):
            plan = _plan(sender.cluster, wanted, args)
            entries, removals = plan.in_force.difference(plan.wanted)
            if not entries and not removals:
                _tell_of_the_rest(plan, args)
                return 0
            if removals and not any(wanted.tables.values()) and not args.remove_all:
                raise BadInputError(
                    args.file, "has no entries, so it would remove them all; --remove-all allows that"
                )
            if plan.undoing and not args.force:
                for line in _first_lines([difference_line(*step) for step in plan.undoing], "diff"):
                    tell(line)
                raise RiskfuseError(f"nothing was changed, as {_undoing(plan, args)}")
            # With the version, a member's change that comes meanwhile is not undone unseen.
            change = {"set": entries, "remove": removals, "base_version": plan.in_force.version}
            try:
                answer = sender.ask(request_from("settings", change, args), args.timeout)
            except publisher.NoAnswerError as error:
                raise RiskfuseError(f"{error}; events sent before then are decided without it") from None
            # A request with an id is not tried again, as it would only get the same refusal as a repeat.
            if answer["reason"] != "stale_settings" or args.id is not None:
                break
    if answer["type"] == "ack" and not answer["repeat"]:
        _tell_of_the_rest(plan, args)
        # Scripts expect the answer to be the only line of JSON.
        out = sys.stderr if args.format == "jsonl" else sys.stdout
        for line in _first_lines([difference_line(*step) for step in plan.steps], "history"):
            print(escaped(line), file=out)
    status = print_answer(answer, args)
    if answer["repeat"] and any(publisher.read_settings(sender.cluster).difference(plan.wanted)):
        raise RiskfuseError(f"{args.file} is not in force; apply it again with another --id")
    return status


def _undoing(plan: "Plan", args: argparse.Namespace) -> str:
    return (
        f"{args.file} would undo members' changes to {counted(len(plan.undoing), 'field')}. "
        "Give --keep-members to apply the rest of the file, or --force to undo them"
    )


def _first_lines(lines: list[str], command: str) -> list[str]:
    rest = len(lines) - _LINES_MAX
    return lines[:_LINES_MAX] + (
        [f"and {rest:,} more, which `riskfuse settings {command}` lists"] * (rest > 0)
    )
