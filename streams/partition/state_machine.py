"""One partition as a state machine: journal entries in, decisions and relays out. It does no I/O.

It wraps the engine with what comes of there being several partitions. A record on the wrong one is
forwarded. When a settings change moves a key, the old partition hands the state over, and the new one
holds that key's records until the state arrives. Every piece of state has exactly one holder at a time,
or is in a handover on the internal topic; so a second change in mid-move only passes it along.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Final

from riskfuse.processors import answers, saved_state
from riskfuse.processors.blocks import block_from
from riskfuse.processors.engine import Engine
from riskfuse.processors.outbox import Engage, Lift, Release
from riskfuse.processors.quote_flow import Timer
from riskfuse.processors.rows import Row, unknown_row
from riskfuse.processors.versions import VERSIONS, Rules
from riskfuse.schemas.avro import wire
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.schemas.decisions import Cause, Decision
from riskfuse.schemas.events import (
    EndOfDay,
    Event,
    Execution,
    Order,
    Purge,
    Quote,
    Record,
    SettingsChange,
    needs_admin,
)
from riskfuse.schemas.routes import (
    Routes,
    StateKey,
    flow_key,
    flows_of,
    partition_of,
    routes_of,
    state_key_of,
)
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.log import Grant, changed_by
from riskfuse.streams.partition.journal import Entry, decoded, stored_event_in
from riskfuse.streams.topics import ADMIN, INTERNAL, SOURCES

PART_BYTES: Final = 1 << 19
HELD_MAX: Final = 100_000  # past this the task reads only the internal topic, which brings the handover

_NOT_FROM_ADMIN: Final = answers.refused("help_desk_only", "this is honoured only on the admin topic")

Granted = tuple[bytes, bytes, Routes, Routes]
"""The key and the value of a record for the settings topic, and the routes before and after that change."""


def is_market_event(entry: Entry) -> bool:
    """Quotes, orders and fills set the journal's time. A request is often dated by another clock."""
    if entry.relay is not None:
        relay = entry.relay
        return relay["kind"] == "forward" and wire.schema_of(relay["payload"]) in (
            "quote",
            "order",
            "execution",
        )
    return isinstance(entry.event, (Quote, Order, Execution))


def _relay(kind: str, ts: int, seq: int, cause: Cause, fields: Record) -> Record:
    blank = {"payload": b"", "flow": "", "name": "", "trigger_id": "", "last": True, "received_ts": None}
    return {"kind": kind, "ts": ts, "source_seq": seq, "cause": cause, **blank, **fields}


def tick_for(timer: Timer) -> Entry:
    """The journal entry that lifts a timed block. It was on no topic, so it has no offset."""
    tick = _relay("tick", timer.due, 0, timer.cause, {"name": timer.mpid, "trigger_id": timer.trigger_id})
    return decoded(INTERNAL, -1, wire.encode("relay", tick), stored=True)


class StateMachine:
    def __init__(self, prefix: str, partition: int, partitions: int, rules: Rules | None = None) -> None:
        self.prefix = prefix
        self.partition = partition
        self.partitions = partitions
        self.engine = self._new_engine(rules)
        self.out = self.engine.out
        self.routes = routes_of(self.engine.settings)
        self.applied = 0
        self.forwarded = 0  # records found on the wrong partition by this object; not part of the state
        self.market_ts = 0  # of the newest quote, order or fill
        self.request_ts = 0  # of the newest other event since the last of those
        self.day_end: int | None = None  # the time of an end of day that has no checkpoint yet
        self.held: list[tuple[StateKey, Record]] = []
        self.relays: list[tuple[int, bytes]] = []
        self.granted: list[Granted] = []
        self._awaited: set[StateKey] = set()
        self._awaited_keys: set[str] = set()
        self._parts: dict[str, list[bytes]] = {}  # of handovers, by sender
        # A cache, by flow, of the MPIDs whose events are applied at once.
        self._here: dict[str, set[str]] = {"quotes": set(), "orders": set()}
        self._quoting_here = self._here["quotes"]  # which saves each plain quote a look-up
        self._settled = True
        self._entry = Entry(0, 0, b"")
        self._relay: Record | None = None

    def _new_engine(self, rules: Rules | None) -> Engine:
        engine = Engine(partition=self.partition, rules=rules, router=self)
        engine.out.cause = self._cause
        return engine

    def upgrade(self, rules: Rules) -> None:
        """Goes on under later rules, with the state that the earlier ones left."""
        if rules != self.engine.rules:
            lines, self.engine = list(saved_state.save(self.engine)), self._new_engine(rules)
            self.out = self.engine.out
            self.load(lines)

    def apply(self, entry: Entry) -> None:
        if entry.rules:
            self.upgrade(VERSIONS[entry.rules])
            return
        self.applied += 1
        self._entry, self._relay = entry, None
        self.out.received_ts = entry.received_ts
        if entry.remark is not None:
            self.out.alert_between_events(entry.ts, *entry.remark)
        if entry.event is not None:
            self._on_event(entry, entry.event)
        elif entry.relay is not None:
            self._on_relay(entry.relay)
        else:
            return
        if not self._settled:
            self._release_held()
        if is_market_event(entry):
            self.market_ts, self.request_ts = max(self.market_ts, entry.ts), 0
        else:
            self.request_ts = max(self.request_ts, entry.ts)

    def apply_plain(self, quotes: PlainQuotes) -> bool:
        """Applies an entry of plain quotes with no remark. If it returns False, it has changed nothing."""
        if quotes.mpid not in self._quoting_here or not self.engine.apply_plain(quotes):
            return False
        self.applied += 1
        self.market_ts, self.request_ts = max(self.market_ts, quotes.ts), 0
        return True

    def take_decisions(self) -> list[Decision]:
        """Returns the decisions so far. It drops the other outputs, which a reader has no use for."""
        decisions, self.out.decisions, self.relays, self.granted = self.out.decisions, [], [], []
        return decisions

    def state_size(self) -> dict[str, int]:
        """Counts the quotes, orders and so on that are in memory. It costs a few look-ups for each MPID."""
        quoting, ordering = self.engine.quote_flows.values(), self.engine.order_flows.values()
        orders = [len(flow.orders.open) for flow in quoting] + [len(flow.orders.open) for flow in ordering]
        return {
            "quotes": sum([len(flow.quotes) for flow in quoting]),
            "orders": sum(orders),
            "arm_counts": sum([len(flow.counts) for flow in quoting]),
            "blocks": len(self.out.issued),
            "held": len(self.held),
        }

    def _cause(self) -> Cause:
        if self._relay is not None:
            cause: Cause = self._relay["cause"]
            return cause
        topic = f"{self.prefix}.{SOURCES[self._entry.source]}"
        return {"topic": topic, "partition": self.partition, "offset": self._entry.offset}

    def _on_event(self, entry: Entry, event: Event) -> None:
        if isinstance(event, (Quote, Execution, Order)):
            flow, mpid = flow_key(event)
            if mpid in self._here[flow]:
                self._decide(event)
                return
        if needs_admin(event) and entry.source != ADMIN:  # before forwarding, which forgets the topic
            self.out.begin(event.ts)
            answers.send(event, _NOT_FROM_ADMIN, self.out)
            return
        key = state_key_of(event)
        if key is None and isinstance(event, Purge):
            self._on_wide_purge(event)
        elif key is not None and not self._is_here(key):
            self.forwarded += self._home(key) != self.partition
            self._put_off(key, self._new_relay("forward", event.ts, payload=entry.value))
        elif isinstance(event, SettingsChange) and self.partition != 0:
            self._send(0, self._new_relay("forward", event.ts, payload=entry.value))
        else:
            self._decide(event)
            if isinstance(event, EndOfDay):
                self.day_end = entry.ts
                self._hold_end_of_day(entry)

    def _on_wide_purge(self, purge: Purge) -> None:
        """Applies a purge of several flows to those that are here. Each other gets a purge of its own.

        An MPID's two flows may be on two partitions. A halt comes to every partition, and must also wait for
        the state that is on its way here, and follow the records that are held.
        """
        self.out.begin(purge.ts)
        keys = self.engine.purged_by(purge)
        if purge.mpid is None:
            keys += [*sorted(self._awaited), *[key for key, _ in self.held]]
        for flow in flows_of(purge):
            for key in dict.fromkeys([key for key in keys if key[0] == flow]):
                if self._is_here(key):
                    self.engine.purge(key, purge.klass)
                else:
                    own = wire.encode_stored_event(replace(purge, what=flow, mpid=key[1]))
                    self._put_off(key, self._new_relay("forward", purge.ts, payload=own))

    def _hold_end_of_day(self, entry: Entry) -> None:
        """What the held records will enter belongs to the day that has ended, so its end is held too."""
        for key in dict.fromkeys([key for key, _ in self.held if key[0] in ("quotes", "orders")]):
            relay = self._new_relay("forward", entry.ts, payload=entry.value, flow=key[0], name=key[1])
            self.held.append((key, relay))

    def _decide(self, event: Event) -> None:
        self.engine.apply(event)
        if self.out.releases:
            self._send_releases()

    def _on_relay(self, relay: Record) -> None:
        self._relay, kind = relay, relay["kind"]
        self.out.received_ts = relay["received_ts"]
        if kind == "forward":
            event = stored_event_in(relay["payload"])
            event.ts = relay["ts"]
            key = (relay["flow"], relay["name"]) if relay["flow"] else state_key_of(event)
            if key is not None and not self._is_here(key):
                self._put_off(key, relay)
            elif key is not None and isinstance(event, EndOfDay):
                self.engine.state_of(key).end_day(event.ts)
            else:
                self._decide(event)
        elif kind == "handover":
            self._on_handover(relay)
        elif kind == "tick":
            self.engine.tick(relay["name"], relay["trigger_id"])
        else:
            self._on_instruction(relay)
        self._send_releases()

    def _on_instruction(self, relay: Record) -> None:
        kind, key = relay["kind"], (relay["flow"], relay["name"])
        self.out.begin(relay["ts"])
        if kind == "settings":
            self._configure(changed_by(self.engine.settings, relay["payload"]))
        elif kind == "lift":
            self.lift(Lift(key, relay["trigger_id"]))
        elif kind == "engage":
            self.engage(Engage(key, block_from(json.loads(relay["payload"]))))
        else:
            self.out.unblock(Release(self.partition, relay["name"], relay["trigger_id"]))

    def awaits_state(self) -> bool:
        """Whether a handover is yet to arrive, or to be passed on."""
        return bool(self._awaited or self._parts or self.held)

    def is_home_of(self, key: StateKey) -> bool:
        return self._home(key) == self.partition

    def _home(self, key: StateKey, routes: Routes | None = None) -> int:
        return partition_of((routes or self.routes).key_of(key), self.partitions)

    def _is_here(self, key: StateKey) -> bool:
        cached = self._here.get(key[0])
        if cached is not None and key[1] in cached:
            return True
        if self._home(key) != self.partition or self.routes.key_of(key) in self._awaited_keys:
            return False
        if cached is not None:
            cached.add(key[1])
        return True

    def _put_off(self, key: StateKey, relay: Record) -> None:
        if (home := self._home(key)) == self.partition:
            self.held.append((key, relay))
        else:
            self._send(home, relay)

    def _new_relay(self, kind: str, ts: int, **fields: object) -> Record:
        seq = self._entry.seq if self._relay is None else self._relay["source_seq"]
        return _relay(kind, ts, seq, self._cause(), {"received_ts": self.out.received_ts, **fields})

    def _send(self, partition: int, relay: Record) -> None:
        self.relays.append((partition, wire.encode("relay", relay)))

    def lift(self, lift: Lift) -> None:
        if self._is_here(lift.key):
            self.engine.lift(lift)
        else:
            flow, mpid = lift.key
            relay = self._new_relay("lift", self.out.ts, flow=flow, name=mpid, trigger_id=lift.trigger_id)
            self._put_off(lift.key, relay)

    def engage(self, engage: Engage) -> None:
        if self._is_here(engage.key):
            self.engine.engage(engage)
        else:
            (flow, mpid), template = engage.key, json.dumps(engage.template.values()).encode()
            self._put_off(
                engage.key, self._new_relay("engage", self.out.ts, flow=flow, name=mpid, payload=template)
            )

    def _send_releases(self) -> None:
        for issuer, mpid, trigger_id in self.out.releases:
            self._send(issuer, self._new_relay("release", self.out.ts, name=mpid, trigger_id=trigger_id))
        self.out.releases.clear()

    def adopt(self, settings: Settings, change: SettingsChange) -> None:
        """Partition 0 has found a change valid. It goes out first, so it precedes any handover."""
        numbered, before = (
            wire.encode_stored_event(replace(change, base_version=settings.version - 1)),
            self.routes,
        )
        for partition in range(1, self.partitions):
            self._send(partition, self._new_relay("settings", change.ts, payload=numbered))
        self._configure(settings)
        self.granted.append((Grant(change.by, self.out.received_ts).key(), numbered, before, self.routes))

    def _configure(self, settings: Settings) -> None:
        before, self.routes = self.routes, routes_of(settings)
        self.engine.configure(settings, self.out.ts)
        leaving = []
        for key in sorted(before.keys.keys() | self.routes.keys.keys()):
            was_here, is_here = self._home(key, before) == self.partition, self._home(key) == self.partition
            if is_here and not was_here:
                self._awaited.add(key)
            elif was_here and not is_here and key in self._awaited:
                self._awaited.remove(key)  # it is passed on when it comes
            elif was_here and not is_here:
                leaving.append(key)
        self._hand_over(leaving)

    def _on_handover(self, relay: Record) -> None:
        self._parts.setdefault(relay["name"], []).append(relay["payload"])
        if relay["last"]:
            self.out.begin(relay["ts"])
            lines = zlib.decompress(b"".join(self._parts.pop(relay["name"]))).splitlines()
            keys = saved_state.put_in(self.engine, lines, relay["ts"])
            self._awaited.difference_update(keys)
            self._hand_over([key for key in keys if self._home(key) != self.partition])

    def _hand_over(self, leaving: list[StateKey]) -> None:
        """Sends state to its new partitions, and then works out again what is here."""
        by_home: dict[int, list[StateKey]] = {}
        for key in leaving:
            by_home.setdefault(self._home(key), []).append(key)
        for home, keys in by_home.items():
            data = zlib.compress(b"".join(saved_state.take_out(self.engine, keys)), 1)
            for start in range(0, len(data), PART_BYTES):
                part = {"payload": data[start : start + PART_BYTES], "last": start + PART_BYTES >= len(data)}
                self._send(home, self._new_relay("handover", self.out.ts, name=str(self.partition), **part))
        self._take_stock()
        self._settled = False
        for owner in self.engine.owners():
            if self._is_here(owner):
                self.engine.block_newcomers(owner)

    def _take_stock(self) -> None:
        for cached in self._here.values():
            cached.clear()
        self._awaited_keys = {self.routes.key_of(key) for key in self._awaited}

    def _release_held(self) -> None:
        held, self.held, self._settled = self.held, [], True
        for key, relay in held:
            if self._is_here(key):
                self._on_relay(relay)
            else:
                self._put_off(key, relay)

    def capture(self) -> saved_state.Captured:
        return [*saved_state.capture(self.engine), (("machine", ""), list(self._rows()))]

    def save(self) -> Iterator[bytes]:
        return saved_state.lines_of(self.capture())

    def _rows(self) -> Iterator[Row]:
        yield ["position", self.applied, self.market_ts, self.request_ts]
        yield from (["awaited", *key] for key in sorted(self._awaited))
        for sender, parts in self._parts.items():
            yield from (["part", sender, base64.b64encode(part).decode()] for part in parts)
        for key, relay in self.held:
            yield ["held", *key, base64.b64encode(wire.encode("relay", relay)).decode()]

    def load(self, lines: Iterable[bytes]) -> None:
        for key, rows in saved_state.parsed(lines):
            if key[0] != "machine":
                saved_state.load_rows(self.engine, key, rows)
                continue
            for tag, *values in rows:
                if tag == "position":
                    self.applied, self.market_ts, self.request_ts = values
                elif tag == "awaited":
                    self._awaited.add((values[0], values[1]))
                elif tag == "part":
                    self._parts.setdefault(values[0], []).append(base64.b64decode(values[1]))
                elif tag != "held":
                    raise unknown_row([tag])
                else:
                    self.held.append(((values[0], values[1]), wire.decode(base64.b64decode(values[2]))[1]))
        self.routes = routes_of(self.engine.settings)
        self.engine.index_timers()
        self._take_stock()
