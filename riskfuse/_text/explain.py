"""Tells a trigger's story, for a reader who does not know riskfuse. `explain` and `report` both use it."""

import json
from collections.abc import Iterator, Sequence
from typing import Final

from riskfuse._text import wording
from riskfuse._text.document import Heading, Paragraph, Part, Table
from riskfuse._text.wording import REQUESTER_NAMES, counted, figure, period, when, when_asked
from riskfuse.schemas.decisions import Answer, Command, Leak, Reject
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.text import text_form

_LISTED_MAX: Final = 50  # for the rejects and for the leaks, as there can be a flood of either

# ARM's other limits (contracts, delta and so on) have a rule of their own, which is called "measure" here.
_MEASURE_STATEMENT: Final = (
    "The fills within the period are added up. When the sum, whatever its sign, is equal to or above the "
    "limit, the MPID's quotes in the class are pulled, and new ones are rejected until a reset."
)
_NETTING: Final = {
    "by_type": (
        "Buys offset sells among the calls, and among the puts",
        "|{bought_calls} - {sold_calls}| + |{bought_puts} - {sold_puts}|",
    ),
    "class": (
        "Buys offset sells across the class",
        "|({bought_calls} + {bought_puts}) - ({sold_calls} + {sold_puts})|",
    ),
    "none": ("Nothing offsets", "{bought_calls} + {sold_calls} + {bought_puts} + {sold_puts}"),
}
# The columns of the evidence, for each protection that has any.
COLUMNS: Final = {
    "arm": {"id": "FILL", "instrument": "OPTION", "side": "SIDE", "qty": "QTY", "size": "SIZE"}
    | {"share_value": "SHARE %", "value": "CLASS %"},
    "measure": {"id": "FILL", "instrument": "INSTRUMENT", "side": "SIDE", "qty": "QTY", "adds": "ADDS"}
    | {"value": "TOTAL"},
    "class": {"trigger_id": "ARM TRIGGER", "class": "CLASS", "value": "TRIGGERS"},
    "firm": {"trigger_id": "ARM TRIGGER", "mpid": "MPID", "class": "CLASS", "value": "CLASSES"},
    "ssp": {"id": "FILL", "instrument": "INSTRUMENT", "side": "SIDE", "qty": "QTY"},
    "rpm": {"mpid": "MPID", "type": "WHAT", "id": "ID", "qty": "COUNTS AS", "value": "TOTAL"},
}


def story_parts(story: Record) -> Iterator[Part]:
    trigger = story["trigger"]
    if story["asked"] != trigger["id"]:
        yield Heading(f"{story['asked']} belongs to trigger {trigger['id']}.")
    yield Heading(title(trigger["id"], trigger))
    yield triggered(trigger)
    yield Heading(f"The rule: {story['rule']}")
    yield Paragraph(statement(trigger))
    yield from reasons(story)
    yield from _consequences(story)
    yield Heading("The reset")
    if not any(command["type"] == "block" for command in story["commands"]):
        yield Paragraph("This trigger blocked nothing, so it needs no reset.")
    yield from resets(story)
    if story["still_blocked"]:
        yield Paragraph(f"The block is still in force on {', '.join(story['still_blocked'])}.")


def title(trigger_id: str, scope: Fields) -> str:
    protection = protection_named(scope["protection"]).title
    return f"Trigger {trigger_id}: {protection}, {wording.subject(scope)}, {wording.scope(scope)}"


def triggered(trigger: Fields) -> Paragraph:
    cause = trigger["cause"]
    where = f"offset {cause['offset']} of {cause['topic']}[{cause['partition']}]"
    return Paragraph(f"It triggered at {when(trigger['ts'])}, on the record at {where}.")


def statement(trigger: Fields) -> str:
    kind = _kind(trigger)
    return _MEASURE_STATEMENT if kind == "measure" else protection_named(kind).statement


def _kind(trigger: Fields) -> str:
    protection: str = trigger["protection"]
    return "measure" if protection == "arm" and trigger.get("counts") else protection


def reasons(story: Record) -> Iterator[Part]:
    """Says who pulled a kill switch, or gives the settings and the arithmetic."""
    if story["asked_by"]:
        request, at = story["asked_by"]["request"], when_asked(story["asked_by"])
        yield Paragraph(f"It was pulled by {requester(request)}. That was at {at}.")
    if story["settings"]:
        yield Heading(f"The settings in force: version {story['settings_version']}, venue {story['venue']}")
        rows = [
            [setting_name(each["name"], each), setting_text(each["value"]), _origin(each)]
            for each in story["settings"]
        ]
        yield Table(["SETTING", "VALUE", "FROM"], rows)
        yield from _counting(story)


def setting_name(name: str, setting: Fields) -> str:
    return f"{name} (other firms not shown)" if setting.get("is_partial") else name


def setting_text(value: object) -> str:
    value = text_form({"value": value}).get("value")
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return value if isinstance(value, str) else json.dumps(value)


def _origin(setting: Record) -> str:
    origin, change = setting["entry"] or "venue default", setting["set_by"]
    if change is None:
        return str(origin)
    verb = "set" if setting["entry"] else "since the change"
    if "ts" not in change:
        return f"{origin}, {verb} in version {change['version']}, when the MPID was another firm's"
    return f"{origin}, {verb} at {when_asked(change)} in version {change['version']} by {requester(change)}"


def requester(request: Fields) -> str:
    return REQUESTER_NAMES[request["by"]] + wording.trail(request)


def _counting(story: Record) -> Iterator[Part]:
    trigger, steps = story["trigger"], story["steps"]
    columns, period_ms = COLUMNS[_kind(trigger)], trigger["settings"].get("period_ms")
    yield Heading("What was counted" + (f", within {period(period_ms)}" if period_ms else ""))
    if steps:
        rows = [[when(step["ts"]), *(step[key] for key in columns)] for step in steps]
        yield Table(["TIME", *columns.values()], rows)
    for fill in (step for step in steps if step.get("reported_qty")):
        yield Paragraph(f"Fill {fill['id']} counted as {fill['reported_qty']:,} until it was corrected.")
    if story.get("bust"):
        yield Paragraph(f"It was a bust that raised the count ({story['bust']['detail']}).")
    yield from map(Paragraph, conclusion(story))


def conclusion(story: Record) -> list[str]:
    """Returns the sentences that lead from the evidence to the trigger."""
    trigger = story["trigger"]
    if cause := protection_named(trigger["protection"]).cause:
        return [f"It triggered because {cause.format_map(trigger)}."]
    count, limit, unit = figure(trigger["observed"]), figure(trigger["limit"]), wording.unit(trigger)
    others = counted(story.get("withheld", 0), "event")
    said = (
        [f"The count includes {others} of other firms' MPIDs, not shown here."]
        if story.get("withheld")
        else []
    )
    if _kind(trigger) == "measure":
        name = trigger["counts"]
        return [
            *said,
            f"The {name} figure, {count}, has reached the limit of {limit}.",
            *measure_notes([name]),
        ]
    if unit != "%":
        comparison = "is above" if trigger["observed"] > trigger["limit"] else "has reached"
        return [*said, f"The count of{unit}, {count}, {comparison} the limit of {limit}."]
    words, formula = _NETTING[trigger["settings"]["netting"]]
    shares = {name: figure(share) for name, share in story["sum_values"].items()}
    sums = ", ".join(f"{name.replace('_', ' ')} {share}%" for name, share in shares.items())
    weighted = ", times the weight of the other side's origin" if trigger["settings"].get("weights") else ""
    formula += " + {strategies}" if "strategies" in shares else ""
    is_exact = all(share.replace(",", "") == story["sums"][name] for name, share in shares.items())
    rounded = "" if is_exact else " The figures are rounded here, and were compared exactly."
    return [
        *said,
        f"A share is 100 x QTY / SIZE{weighted}. In all: {sums}.",
        f"{words}: {formula.format(**shares)} = {count}%.",
        f"That is equal to or above the limit of {limit}%.{rounded}",
    ]


def _consequences(story: Record) -> Iterator[Part]:
    if not story["commands"]:
        return
    yield Heading("The commands sent")
    if earlier := story["on_top_of"]:
        yield Paragraph(f"Trigger {earlier} had already blocked the owner, so these belong to both.")
    yield from _decisions(story["commands"])
    if protection_named(story["trigger"]["protection"]).reset_by is None:
        return
    for key, words in (("rejects", "Rejected under the block"), ("leaks", "Traded in spite of the block")):
        yield Heading(f"{words}: {f'{len(story[key]):,}' if story[key] else 'nothing'}")
        yield from _decisions(story[key][:_LISTED_MAX])
        if (rest := len(story[key]) - _LISTED_MAX) > 0:
            yield Paragraph(f"and {counted(rest, 'other')}, which --format jsonl lists")


def _decisions(decisions: Sequence[Command | Reject | Leak]) -> Iterator[Table]:
    rows = [
        [when(d["ts"]), d["id"], d["type"], d["mpid"], wording.scope(d), wording.detail(d)] for d in decisions
    ]
    if rows:
        yield Table(["TIME", "ID", "TYPE", "MPID", "SCOPE", "DETAIL"], rows)


def resets(story: Record) -> Iterator[Paragraph]:
    """Tells of each refused reset, and of the one that lifted the block."""
    for refusal in story["refused"]:
        yield Paragraph(f"{_asked(refusal)} It was refused: {refusal['detail']} ({refusal['reason']}).")
    reset = story["reset"]
    if reset and reset["request"]["type"] == "tick":
        yield Paragraph(f"At {when(reset['ts'])} the {reset['detail']}, because auto_reset_ms is set.")
    elif reset:
        yield Paragraph(f"{_asked(reset)} It was granted, in answer {reset['id']}.")


def _asked(answer: Answer) -> str:
    request = answer["request"]
    named = f" of trigger {request['trigger_id']}" if request.get("trigger_id") else ""
    asker = REQUESTER_NAMES[request["by"]]
    return f"At {when_asked(answer)} {asker} asked for a reset{named}{wording.trail(request)}."
