"""Asks a running release what it offers: its commands, Python names, topics, metrics and routes."""

import json
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

from tests.compat import RELEASED, interfaces
from tests.console.running import Console
from tests.support.deployment import until
from tests.support.monitored import Monitored

_TOPIC_SETTINGS = ("cleanup.policy", "retention.ms", "message.timestamp.type", "max.message.bytes")
_OPEN_LABELS = ("prefix", "partition", "version", "rules")  # their values depend on the deployment


def surface_of(deployment):
    """Returns lists of facts, by the name of what they describe, as `interfaces.breaks` compares them."""
    is_released = deployment.release == RELEASED
    found = json.loads(deployment.own("interfaces").stdout) if is_released else interfaces.describe()
    found |= _topics(deployment)
    worker = Monitored(deployment, module=deployment.release)
    console = Console(deployment, module=deployment.release)
    until(lambda: _is_served(console, "GET", "/readyz"), "the console to be ready")
    found |= _monitor(worker.await_ready()) | _console(console)
    return {name: sorted(set(facts)) for name, facts in sorted(found.items())}


def _topics(deployment):
    cluster = deployment.cluster
    counts = cluster.partition_counts()
    for name, config in cluster.configs("topic", list(map(cluster.name, counts))).items():
        partitioned = counts[cluster.short(name)] == deployment.partitions
        settings = [f"{key}={config[key]}" for key in _TOPIC_SETTINGS]
        yield f"topic {cluster.short(name)}", ["partitioned" if partitioned else "one partition", *settings]


def _monitor(worker):
    found = defaultdict(list)
    found["monitor"] = [path for path in ("/metrics", "/livez", "/readyz") if worker.get(path)[0] == 200]
    text = worker.get("/metrics")[1]
    for family in text_string_to_metric_families(text):
        facts = found[f"metric {family.name}"]
        facts.append(family.type)
        for sample in family.samples:
            facts.append(f"{sample.name}{{{','.join(sorted(sample.labels))}}}")
            facts += [f"{key}={value}" for key, value in sample.labels.items() if key not in _OPEN_LABELS]
    return found


def _console(console):
    """Lists a route only if the console also serves it."""
    document = console.call("GET", "/openapi.json")[1]
    found = {"console": [path for path in ("/", "/openapi.json") if _is_served(console, "GET", path)]}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if _is_served(console, method.upper(), path.replace("{trigger_id}", "0-0-0")):
                name = f"console {method.upper()} {path}"
                parameters = operation.get("parameters", [])
                body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
                takes = {each["name"]: each["schema"] for each in parameters}
                found[name] = list(_fields(takes | body.get("schema", {}).get("properties", {})))
                needs = [each["name"] for each in parameters if each.get("required")]
                found[name + interfaces.REQUIRES] = needs + body.get("schema", {}).get("required", [])
    for name, schema in document["components"]["schemas"].items():
        found[f"console answer {name}"] = list(schema.get("properties", {}))
    return found


def _fields(schemas):
    for name, schema in schemas.items():
        yield name
        yield from (f"{name}={choice}" for choice in schema.get("enum", ()))


def _is_served(console, method, path):
    """A POST has no body, so that it is refused and changes nothing."""
    with console.open(method, path) as response:
        is_unknown_trigger = response.status == 404 and b"0-0-0" in response.read() and "0-0-0" in path
        return (response.status not in (404, 405) and response.status < 500) or is_unknown_trigger
