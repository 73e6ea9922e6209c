"""The command line, with the worker rigged to meet a fault at a chosen step. The product has no hooks.

python -m tests.faults.rig worker --strike batch:written --after 5 --action kill
"""

import argparse
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from unittest.mock import patch

from riskfuse._cli import main
from riskfuse.processors import versions
from riskfuse.schemas.avro import wire
from riskfuse.streams.kafka.producer import TransactionalProducer, drain
from riskfuse.streams.partition.journal import entries_in
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.topics import DECISIONS
from riskfuse.streams.worker import task, worker
from riskfuse.streams.worker.consumer_group import GroupMember

STRUCK = "rig: struck"
BATCH_ENTRIES = 200  # so that a small day takes many commits
_HELD_S = 600
_REPLAYED_FIRST = 20  # so that a restore is struck with its state half built
_CRAWL_ENTRIES, _CRAWL_S = 2, 0.2  # at this pace a test's day outlasts the test's patience


def _options():
    parser = argparse.ArgumentParser(allow_abbrev=False, add_help=False)
    add = parser.add_argument
    add("--strike", default="", help="`restore`, or KIND:STEP as in `_kinds` and `Rig.commit`")
    add("--after", type=int, default=0, help="how many chances to let pass")
    add("--partition", type=int, help="strike only this one")
    add("--action", choices=("kill", "freeze", "hold"), default="kill")
    add("--gate", type=Path, help="a hold or a crawl lasts while this file exists")
    add("--crawl", action="store_true", help="go slowly, nearly always in mid-transaction")
    add("--batch", type=int, default=BATCH_ENTRIES)
    add("--rules", type=int, default=versions.latest().version, help="be the release whose latest this is")
    return parser.parse_known_args()


def _kinds(outputs):
    """What a transaction holds."""
    for output in outputs:
        if output.topic in DECISIONS:
            yield "batch"
        elif output.topic == "snapshots":
            yield "snapshot"
        elif output.topic == "internal" and wire.decode(output.value)[1]["kind"] == "handover":
            yield "departure"
        elif output.topic == "journal":
            if wire.schema_of(output.value) != "batch":
                yield "checkpoint"
                continue
            yield "journal"
            if any(entry.relay and entry.relay["kind"] == "handover" for entry in entries_in(output.value)):
                yield "arrival"


def _as_method(bound):
    """A bound method, set on another class, would not be given that class's instance."""

    def method(*args, **more):
        return bound(*args, **more)

    return method


class Rig:
    def __init__(self, options):
        self.options = options
        self.kind, _, self.step = options.strike.partition(":")
        self._chances = count()
        self._unspent = threading.Lock()  # a signal is raised once, though several partitions may be due
        self._unreported = None  # a partition, and the positions that the group knew at its commit
        self._reported = {}
        self._commit, self._report, self._entries = (
            TransactionalProducer.commit,
            GroupMember.report,
            Rebuild.entries,
        )

    def install(self):
        """`patch` fails if a seam has been renamed, where an assignment would rig nothing."""
        wanted = self.options.rules
        known = {
            n: versions.VERSIONS.get(n) or replace(versions.latest(), version=n) for n in range(1, wanted + 1)
        }
        patch.dict(versions.VERSIONS, known, clear=True).start()
        patch.object(task, "_BATCH_ENTRIES_MAX", self._batch_entries()).start()
        if self.options.action == "hold":  # the test says when a held hand-over ends
            patch.object(worker, "_HAND_OVER_S", _HELD_S).start()
        for owner, name in ((TransactionalProducer, "commit"), (GroupMember, "report"), (Rebuild, "entries")):
            patch.object(owner, name, _as_method(getattr(self, name))).start()

    def commit(self, producer, outputs):
        outputs = list(outputs)
        partition = next((output.partition for output in outputs if output.topic == "journal"), None)
        chosen = self.kind in _kinds(outputs) and self._is_due(partition)

        def reach(step):
            if chosen and step == self.step:
                drain(producer._producer)
                self._strike()

        def in_steps():
            reach("begun")
            for output in outputs:
                if output.topic == "journal":
                    reach("decided")
                yield output
                reach("started")
            reach("written")
            if self._is_crawling():
                time.sleep(_CRAWL_S)
            task._BATCH_ENTRIES_MAX = self._batch_entries()

        self._commit(producer, in_steps())
        reach("committed")
        if chosen and self.step == "unreported" and self._unreported is None:
            self._unreported = partition, self._reported.get(partition)

    def report(self, group, positions, **more):
        if self._unreported is not None and positions.get(self._unreported[0]) != self._unreported[1]:
            self._strike()
        self._reported = dict(positions)
        self._report(group, positions, **more)

    def entries(self, rebuild, *args, **more):
        entries = self._entries(rebuild, *args, **more)
        yield from islice(entries, _REPLAYED_FIRST)
        if self.kind == "restore" and self._is_due(rebuild.partition):
            self._strike()
        yield from entries

    def _is_due(self, partition):
        return self.options.partition in (None, partition) and next(self._chances) >= self.options.after

    def _is_crawling(self):
        return self.options.crawl and self.options.gate.exists()

    def _batch_entries(self):
        return _CRAWL_ENTRIES if self._is_crawling() else self.options.batch

    def _strike(self):
        holds = self.options.action == "hold"
        if not (holds or self._unspent.acquire(blocking=False)):
            return
        os.write(sys.stderr.fileno(), f"{STRUCK}\n".encode())
        if holds:
            while self.options.gate.exists():
                if self.kind != "restore":  # a long restore does not rest, but competes for the interpreter
                    time.sleep(0.01)
        else:
            self.kind = self.step = ""  # a thawed worker goes on as any other
            signal.raise_signal(signal.SIGKILL if self.options.action == "kill" else signal.SIGSTOP)


if __name__ == "__main__":
    chosen_options, command_line = _options()
    Rig(chosen_options).install()
    sys.exit(main(command_line))
