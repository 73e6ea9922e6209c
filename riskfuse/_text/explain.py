"""Prints what `explain` found about a trigger, for a reader who does not know riskfuse."""

import io
import json
import textwrap
from collections.abc import Iterable, Sequence
from typing import Final

from riskfuse._text import wording
from riskfuse._text.terminal import escaped, print_table, say
from riskfuse._text.wording import REQUESTER_NAMES, counted, figure, period, when, when_asked
from riskfuse.schemas.decisions import Answer, Command, Leak, Reject, Trigger
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.text import text_form

_WIDTH: Final = 100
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


def print_story(story: Record) -> None:
    _opening(story)
    say("", f"The rule: {story['rule']}")
    kind = _kind(story["trigger"])
    _paragraph(_MEASURE_STATEMENT if kind == "measure" else protection_named(kind).statement)
    if story["asked_by"]:
        request, at = story["asked_by"]["request"], when_asked(story["asked_by"])
        _paragraph(f"It was pulled by {REQUESTER_NAMES[request['by']]}{_trail(request)}. That was at {at}.")
    if story["steps"]:
        say("", f"The settings in force: version {story['settings_version']}, venue {story['venue']}")
        rows = [[each["name"], _value(each), _origin(each)] for each in story["settings"]]
        _table(["SETTING", "VALUE", "FROM"], rows)
        _counting(story)
    _consequences(story)
    _ending(story)


def _kind(trigger: Trigger) -> str:
    return "measure" if trigger["protection"] == "arm" and trigger.get("counts") else trigger["protection"]


def _opening(story: Record) -> None:
    trigger, cause = story["trigger"], story["trigger"]["cause"]
    if story["asked"] != trigger["id"]:
        say(f"{story['asked']} belongs to trigger {trigger['id']}.", "")
    who = trigger.get("mpid") or (
        f"firm {trigger['firm']}" if "firm" in trigger else f"group {trigger['group']}"
    )
    protection = protection_named(trigger["protection"]).title
    say(f"Trigger {trigger['id']}: {protection}, {who}, {wording.scope(trigger)}")
    where = f"offset {cause['offset']} of {cause['topic']}[{cause['partition']}]"
    _paragraph(f"It triggered at {when(trigger['ts'])}, on the record at {where}.")


def _value(setting: Record) -> str:
    value = text_form(setting)["value"]
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return value if isinstance(value, str) else json.dumps(value)


def _origin(setting: Record) -> str:
    origin, change = setting["entry"] or "venue default", setting["set_by"]
    if change is None:
        return str(origin)
    verb = "set" if setting["entry"] else "since the change"
    made = f"at {when_asked(change)} in version {change['version']} by {REQUESTER_NAMES[change['by']]}"
    return f"{origin}, {verb} {made}{_trail(change)}"


def _trail(request: Fields) -> str:
    phrases = {"operator": "entered by {}", "requested_by": "for {}", "id": "request {}", "note": 'note "{}"'}
    told = [phrase.format(request[key]) for key, phrase in phrases.items() if request.get(key)]
    return f" ({', '.join(told)})" if told else ""


def _counting(story: Record) -> None:
    trigger, steps = story["trigger"], story["steps"]
    columns, period_ms = COLUMNS[_kind(trigger)], trigger["settings"].get("period_ms")
    say("", "What was counted" + (f", within {period(period_ms)}" if period_ms else ""))
    _table(["TIME", *columns.values()], [[when(s["ts"]), *(_cell(s[key]) for key in columns)] for s in steps])
    print()
    for sentence in _conclusion(story, figure(steps[-1]["value"])):
        _paragraph(sentence)


def _cell(value: object) -> object:
    return figure(value) if isinstance(value, float) else value


def _conclusion(story: Record, count: str) -> list[str]:
    trigger: Trigger = story["trigger"]
    if cause := protection_named(trigger["protection"]).cause:
        return [f"It triggered because {cause.format_map(trigger)}."]
    limit, unit = figure(trigger["limit"]), wording.unit(trigger)
    if _kind(trigger) == "measure":
        name = trigger["counts"]
        return [f"The {name} figure, {count}, has reached the limit of {limit}.", *measure_notes([name])]
    if unit != "%":
        comparison = "is above" if trigger["observed"] > trigger["limit"] else "has reached"
        return [f"The count of{unit}, {count}, {comparison} the limit of {limit}."]
    words, formula = _NETTING[trigger["settings"]["netting"]]
    shares = {name: figure(share) for name, share in story["sum_values"].items()}
    sums = ", ".join(f"{name.replace('_', ' ')} {share}%" for name, share in shares.items())
    weighted = ", times the weight of the other side's origin" if trigger["settings"].get("weights") else ""
    formula += " + {strategies}" if "strategies" in shares else ""
    is_exact = all(share.replace(",", "") == story["sums"][name] for name, share in shares.items())
    rounded = "" if is_exact else " The figures are rounded here, and were compared exactly."
    return [
        f"A share is 100 x QTY / SIZE{weighted}. In all: {sums}.",
        f"{words}: {formula.format(**shares)} = {count}%.",
        f"That is equal to or above the limit of {limit}%.{rounded}",
    ]


def _consequences(story: Record) -> None:
    if not story["commands"]:
        return
    say("", "The commands sent")
    if story["on_top_of"]:
        _paragraph(f"Trigger {story['on_top_of']} had already blocked the owner, so these belong to both.")
    _decisions(story["commands"])
    if protection_named(story["trigger"]["protection"]).reset_by is None:
        return
    for key, title in (("rejects", "Rejected under the block"), ("leaks", "Traded in spite of the block")):
        say("", f"{title}: {f'{len(story[key]):,}' if story[key] else 'nothing'}")
        _decisions(story[key][:_LISTED_MAX])
        if (rest := len(story[key]) - _LISTED_MAX) > 0:
            _paragraph(f"and {counted(rest, 'other')}, which --format jsonl lists")


def _decisions(decisions: Sequence[Command | Reject | Leak]) -> None:
    rows = [
        [when(d["ts"]), d["id"], d["type"], d["mpid"], wording.scope(d), wording.detail(d)] for d in decisions
    ]
    if rows:
        _table(["TIME", "ID", "TYPE", "MPID", "SCOPE", "DETAIL"], rows)


def _ending(story: Record) -> None:
    say("", "The reset")
    if not any(command["type"] == "block" for command in story["commands"]):
        _paragraph("This trigger blocked nothing, so it needs no reset.")
    for refusal in story["refused"]:
        _paragraph(f"{_asked(refusal)} It was refused: {refusal['detail']} ({refusal['reason']}).")
    if story["reset"] and story["reset"]["request"]["type"] == "tick":
        _paragraph(
            f"At {when(story['reset']['ts'])} the {story['reset']['detail']}, because auto_reset_ms is set."
        )
    elif story["reset"]:
        _paragraph(f"{_asked(story['reset'])} It was granted, in answer {story['reset']['id']}.")
    if story["still_blocked"]:
        _paragraph(f"The block is still in force on {', '.join(story['still_blocked'])}.")


def _asked(answer: Answer) -> str:
    request = answer["request"]
    named = f" of trigger {request['trigger_id']}" if request.get("trigger_id") else ""
    asker = REQUESTER_NAMES[request["by"]]
    return f"At {when_asked(answer)} {asker} asked for a reset{named}{_trail(request)}."


def _paragraph(text: str) -> None:
    lines = textwrap.wrap(escaped(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    say(*(f"  {line}" for line in lines))


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = io.StringIO()
    print_table(headers, rows, table)
    print(textwrap.indent(table.getvalue(), "  "), end="")
