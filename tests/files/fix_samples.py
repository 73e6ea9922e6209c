"""Well-framed FIX messages between MM1 and an exchange. Keywords are tags: `t38=5`; None leaves one out."""

from itertools import count

from riskfuse.schemas.events import Order

OPTION = {"t55": "SPY", "t167": "OPT", "t200": "202601", "t205": "16", "t201": "1", "t202": "600"}
HEADER = ("t35", "t49", "t56", "t34", "t52", "t43", "t97", "t122", "t50", "t57", "t115", "t128")
NO_OPTION = dict.fromkeys(OPTION)

_sequence = count(1)


def at(ms):
    return f"20260105-14:30:{ms // 1000:02}.{ms % 1000:03}"


def message(kind, ms=0, groups="", **tags):
    """`groups` is more fields as text, for tags that repeat."""
    sender, target = ("EXCH", "MM1") if kind in ("8", "9", "j", "r") else ("MM1", "EXCH")
    tags = {"t35": kind, "t49": sender, "t56": target, "t34": next(_sequence), "t52": at(ms)} | tags
    keys = sorted(tags, key=lambda key: key not in HEADER)
    body = "".join(f"{key[1:]}={tags[key]}|" for key in keys if tags[key] is not None) + groups
    head = f"8=FIX.4.2|9={len(body)}|{body}".replace("|", "\x01")
    return f"{head}10={sum(head.encode()) % 256:03}\x01\n"


def new(name, ms=0, **tags):
    return message("D", ms, **{"t11": name, **OPTION, "t54": 1, "t38": 10, "t44": "4.25"} | tags)


def replace(name, old, ms=0, **tags):
    return message("G", ms, **{"t11": name, "t41": old, **OPTION, "t54": 1, "t38": 10} | tags)


def cancel(name, old, ms=0, **tags):
    return message("F", ms, **{"t11": name, "t41": old, "t55": "SPY", "t54": 1} | tags)


def report(kind, name, ms=0, **tags):
    usual = {"t37": "9", "t11": name, "t17": f"E{ms}", "t150": kind, **OPTION, "t54": 1, "t38": 10}
    return message("8", ms, **usual | tags)


def fill(name, qty, leaves, ms=0, **tags):
    return report("F", name, ms, **{"t32": qty, "t31": "4.25", "t151": leaves} | tags)


def brief(events):
    return [
        (e.action, e.id, e.orig_id, e.size) if isinstance(e, Order) else ("fill", e.ref, e.qty, e.size)
        for e in events
    ]
