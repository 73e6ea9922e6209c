"""The command line, with a fault in riskfuse itself for as long as a file exists.

python -m tests.faults.faulty worker --gate FILE --raise-on FILL_ID --bloat MPID
"""

import argparse
import sys
from pathlib import Path
from unittest.mock import patch

from riskfuse._cli import main
from riskfuse.streams.partition import outputs
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import RECORD_BYTES_MAX
from riskfuse.streams.worker.topic_monitor import TopicMonitor

parser = argparse.ArgumentParser(allow_abbrev=False, add_help=False)
parser.add_argument("--gate", type=Path, required=True)
parser.add_argument(
    "--raise-on", default="", help="the engine fails after it has applied the event with this id"
)
parser.add_argument("--bloat", default="", help="this MPID's decisions are too large for Kafka")
parser.add_argument("--break-monitor", action="store_true", help="the topic monitor's check fails")

apply, encode, check = StateMachine.apply, outputs.decision_output, TopicMonitor._check_topics


def failing_apply(machine, entry):
    apply(machine, entry)
    if getattr(entry.event, "id", None) == options.raise_on and options.gate.exists():
        raise ZeroDivisionError("a bug")


def bloating_encode(decision, partition):
    output = encode(decision, partition)
    is_struck = decision.get("mpid") == options.bloat and options.gate.exists()
    return output._replace(value=bytes(RECORD_BYTES_MAX + 1)) if is_struck else output


def failing_check(monitor):
    if options.break_monitor and options.gate.exists():
        raise KeyError("a bug")
    check(monitor)


if __name__ == "__main__":
    options, command_line = parser.parse_known_args()
    patch.object(StateMachine, "apply", failing_apply).start()
    patch.object(outputs, "decision_output", bloating_encode).start()
    patch.object(TopicMonitor, "_check_topics", failing_check).start()
    sys.exit(main(command_line))
