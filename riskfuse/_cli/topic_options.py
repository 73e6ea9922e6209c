"""The options that adapt new topics to a managed Kafka service. `init`, `console` and `replay` take them."""

import argparse
import re
from typing import TYPE_CHECKING, Final

from riskfuse._cli.options import WholeNumber
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.topics import RECORD_BYTES_LEAST, RECORD_BYTES_MAX, TOPICS, TopicOverrides, config_of

if TYPE_CHECKING:
    from riskfuse.streams.kafka.cluster import Cluster

# Without any of the others, the broker's default would delete history or trust a sender's clock.
_OMITTABLE: Final = (
    "max.message.bytes",
    "min.compaction.lag.ms",
    "min.insync.replicas",
    "retention.bytes",
    "segment.ms",
    "unclean.leader.election.enable",
)
_SETTING: Final = re.compile(r"(?:([\w-]{1,100}):)?([a-z][\w.]{0,99})=([ -~]{1,1000})", re.ASCII)


def add_layout_options(parser: argparse.ArgumentParser, default_partitions: str) -> None:
    """Adds the options of a command that creates a deployment's topics."""
    add = parser.add_argument
    meaning = (
        f"give the topics N partitions; only a new import can change that (default: {default_partitions})"
    )
    add("--partitions", type=WholeNumber(1, 1_000), metavar="N", help=meaning)
    meaning = "keep N replicas of each partition (default: 3, or the number of brokers if that is lower)"
    add("--replication", type=WholeNumber(1, 99), metavar="N", help=meaning)
    add_topic_options(parser)


def add_framing_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--framing",
        choices=("single-object", "confluent"),
        default="single-object",
        help="write Avro records in this framing; confluent needs --registry (default: %(default)s)",
    )


def add_topic_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "creating topics on managed Kafka", "These options do not change a topic that already exists."
    ).add_argument
    add(
        "--topic-config",
        action="append",
        default=[],
        type=_setting,
        metavar="[TOPIC:]KEY=VALUE",
        help="give this setting to TOPIC, such as quotes, or to every topic; you can repeat this option",
    )
    add(
        "--omit-topic-config",
        action="append",
        default=[],
        choices=_OMITTABLE,
        metavar="KEY",
        help=f"leave this setting to the broker: {', '.join(_OMITTABLE)}; you can repeat this option",
    )
    add(
        "--max-record-bytes",
        type=WholeNumber(RECORD_BYTES_LEAST, RECORD_BYTES_MAX),
        metavar="N",
        help=f"set max.message.bytes to N, from {RECORD_BYTES_LEAST}; one event may then take half of that "
        f"(default: {RECORD_BYTES_MAX})",
    )


def _setting(text: str) -> tuple[str | None, str, str]:
    if (found := _SETTING.fullmatch(text)) is None:
        raise argparse.ArgumentTypeError("must be KEY=VALUE or TOPIC:KEY=VALUE")
    topic, key, value = found.groups()
    if topic is not None and topic not in TOPICS:
        raise argparse.ArgumentTypeError(f"{topic} is not one of the topics: {', '.join(TOPICS)}")
    if key == "max.message.bytes":
        raise argparse.ArgumentTypeError("use --max-record-bytes, as every topic must have the same limit")
    if key.endswith((".ms", ".bytes")) and not re.fullmatch(r"-?[0-9]{1,19}", value):
        raise argparse.ArgumentTypeError(f"{key} must be a whole number")
    return topic, key, value


def apply_topic_options(args: argparse.Namespace, cluster: "Cluster") -> "Cluster":
    """Returns the cluster, set to create topics as the options say. It refuses what doctor calls a fault."""
    from riskfuse.streams.doctor.topics import of_config

    limit = [(None, "max.message.bytes", str(args.max_record_bytes))] if args.max_record_bytes else []
    cluster.topic_overrides = TopicOverrides((*args.topic_config, *limit), tuple(args.omit_topic_config))
    for name in TOPICS:
        for finding in of_config(name, cluster.topic_overrides.applied_to(name, config_of(name, 1))):
            if finding.level == "fault":
                raise BadInputError("--topic-config", f"is refused for {name}: {finding.detail}")
    return cluster
