"""Tells an input topic from another of the same name.

A topic that is recreated and refilled has the journal's offsets again, with other records at them. So each
journal record names, in a header, the ids of the topics that its offsets belong to.
"""

from collections.abc import Sequence
from typing import Final

from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.admin import Absent, describe_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import SOURCES, Headers

_HEADER: Final = "riskfuse.topic-ids"
_TOPICS: Final = (*SOURCES, "journal")

TopicIds = dict[str, str]
"""By short name. It is empty if nothing is known."""


def current_ids(cluster: Cluster, names: Sequence[str] = _TOPICS) -> TopicIds:
    ids = {}
    for name, found in describe_topics(cluster, names).items():
        if isinstance(found, Absent):
            raise UnavailableError(f"Kafka at {cluster.bootstrap} does not show {cluster.name(name)}")
        ids[name] = str(found.topic_id)
    return ids


def headers_for(ids: TopicIds) -> Headers:
    return [(_HEADER, " ".join(ids[name] for name in _TOPICS))] if ids else []


def ids_in(headers: Headers) -> TopicIds:
    value = dict(headers).get(_HEADER)
    ids = value.decode(errors="replace").split() if isinstance(value, bytes) else []
    return dict(zip(_TOPICS, ids, strict=True)) if len(ids) == len(_TOPICS) else {}


def recreated_inputs(then: TopicIds, now: TopicIds) -> list[str]:
    """Names the inputs with new ids. If the journal's is new too, all are taken to be from a backup."""
    if then.get("journal") != now["journal"]:
        return []
    return [name for name in SOURCES if then[name] != now[name]]
