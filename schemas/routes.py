"""Keys: which events must meet on one partition, and which partition that is.

Each piece of state has a `StateKey`, which is a kind and a name, and lives under one Kafka key:

    quotes   MPID    its quotes, MEO orders, ARM, class, SSP and kill    the MPID's quote key
    escalation firm  its Firm Protection and kill switch                 the firm's id
    orders   MPID    its other orders                                    the MPID's order key
    firm     firm    its RPM rates                                       the firm's order key
    group    group   its RPM rates                                       its firms' order key
"""

from typing import Final

from riskfuse.schemas.events import (
    Bust,
    Disconnect,
    Event,
    Execution,
    FlowName,
    Kill,
    Order,
    Purge,
    Quote,
    Record,
    Reset,
    RpmControl,
)
from riskfuse.schemas.settings.model import Settings, owner_of

StateKey = tuple[str, str]

_MASK: Final = 0xFFFFFFFF
_MIX: Final = 0x5BD1E995


def is_quote_fill(fill: Execution | Bust) -> bool:
    return fill.source == "quote" or fill.via == "meo"


def flow_key(event: Quote | Execution | Order | Bust | Disconnect) -> StateKey:
    """Says whether an event belongs to its MPID's quote flow or to its order flow."""
    if isinstance(event, Quote) or (isinstance(event, (Execution, Bust)) and is_quote_fill(event)):
        return "quotes", event.mpid
    return "quotes" if event.via == "meo" else "orders", event.mpid


def flows_of(purge: Purge) -> list[FlowName]:
    return ["quotes", "orders"] if purge.what == "both" else [purge.what]


def state_key_of(event: Event) -> StateKey | None:
    """The state that an event is for. It is None for settings, the end of the day and a purge of several."""
    if isinstance(event, (Quote, Execution, Order, Bust, Disconnect)):
        return flow_key(event)
    if isinstance(event, Purge):
        return None if event.mpid is None or event.what == "both" else (event.what, event.mpid)
    if isinstance(event, Kill) or (isinstance(event, Reset) and event.protection != "rpm"):
        return ("quotes", event.mpid) if event.mpid else ("escalation", event.firm or "")
    if isinstance(event, (Reset, RpmControl)):
        return owner_of(event.firm, event.group)
    return None


class Routes:
    """The Kafka key of every piece of state. `records` is the content of the routes topic, by record key."""

    def __init__(self, records: dict[str, Record]) -> None:
        self.records = records
        self.keys: dict[StateKey, str] = {}
        for route in records.values():
            if route["type"] == "mpid":
                self.keys["quotes", route["name"]] = route["quote_key"]
                self.keys["orders", route["name"]] = route["order_key"]
            elif route["type"] in ("firm", "group"):
                self.keys[route["type"], route["name"]] = route["order_key"]

    def key_of(self, key: StateKey) -> str:
        return self.keys.get(key, key[1])


def routes_of(settings: Settings) -> Routes:
    joined = _order_keys(settings)
    routes = [{"type": "root", "name": root, "class": klass} for root, klass in settings.classes.items()]
    for firm, mpids in settings.mpids.items():
        keys = {"quote_key": firm, "order_key": joined[firm]}
        routes.append({"type": "firm", "name": firm, **keys})
        routes += [{"type": "mpid", "name": mpid, **keys} for mpid in mpids]
    for name, group in settings.groups.items():
        routes.append({"type": "group", "name": name, "order_key": joined[group["firms"][0]]})
    return Routes({f"{route['type']}:{route['name']}": route for route in routes})


def _order_keys(settings: Settings) -> dict[str, str]:
    """Firms that groups join, directly or through other firms, share the least of their ids."""
    keys: dict[str, str] = {}
    unvisited = dict(settings.groups)
    for least in sorted(settings.mpids):
        pending = [least]
        while pending:
            firm = pending.pop()
            if firm not in keys:
                keys[firm] = least
                for _, group in settings.owners_of[firm][1:]:
                    pending += unvisited.pop(group, {}).get("firms", [])
    return keys


def partition_of(key: str, partitions: int) -> int:
    """Java's default partitioner, which librdkafka calls murmur2_random."""
    data = key.encode()
    whole = len(data) & ~3
    h = 0x9747B28C ^ len(data)
    for start in range(0, whole, 4):
        k = int.from_bytes(data[start : start + 4], "little") * _MIX & _MASK
        h = (h * _MIX ^ (k ^ k >> 24) * _MIX) & _MASK
    if whole < len(data):
        h = (h ^ int.from_bytes(data[whole:], "little")) * _MIX & _MASK
    h = (h ^ h >> 13) * _MIX & _MASK
    return ((h ^ h >> 15) & 0x7FFFFFFF) % partitions
