"""The chart's pods, run against a broker that allows only what Strimzi's resources would."""

import json
from functools import partial

import pytest

from riskfuse.streams.kafka.acls import Acl
from tests.deploy.containers import console_user
from tests.deploy.test_chart import pods, rendered
from tests.deploy.test_strimzi import generate

KILL = {"what": "both", "mpid": "MM1"}


def acls_of(user, prefix):
    for rule in user["spec"]["authorization"]["acls"]:
        resource = rule["resource"]
        name = resource.get("name", "").removeprefix(f"{prefix}.")
        name += "*" if resource.get("patternType") == "prefix" else ""
        yield from (Acl(each, resource["type"].replace("Id", "-id"), name) for each in rule["operations"])


def secret_for(user, guarded, prefix):
    """What Strimzi's User Operator does with a KafkaUser."""
    name = user["metadata"]["name"]
    guarded.allow(name, prefix, acls_of(user, prefix))
    if user["spec"]["authentication"]["type"] == "tls":
        certificate, key = guarded.authority.issue(name)
        return {"user.crt": certificate.read_text(), "user.key": key.read_text()}
    return {"password": guarded._enrolled(name, f"that of {name}")["sasl.password"]}


def start(pod, secrets, containers):
    (spec,) = pod["containers"]
    volumes = {volume["name"]: secrets[volume["secret"]["secretName"]] for volume in pod["volumes"]}
    files = {
        f"{mount['mountPath']}/{key}": text
        for mount in spec["volumeMounts"]
        for key, text in volumes[mount["name"]].items()
    }
    variables = {each["name"]: each["value"] for each in spec["env"]}
    return containers.start(spec["args"], variables, files, ports_of(pod).values())


def ports_of(pod):
    return {port["name"]: port["containerPort"] for port in pod["containers"][0].get("ports", [])}


def await_probes(pod, container, authority):
    def passes(path, port, scheme="HTTP"):  # a kubelet calls by the pod's address, and has no token
        trusted = authority if scheme == "HTTPS" else None
        return container.ask(ports_of(pod)[port], path, None, trusted, Host="192.0.2.7")[0] == 200

    for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
        container.await_passing(partial(passes, **pod["containers"][0][kind]["httpGet"]), kind)


@pytest.mark.parametrize(
    ("authentication", "listener"),
    [("scram-sha-512", "SCRAM"), ("tls", "MUTUAL")],
)
@pytest.mark.slow
def test_they_become_ready_and_the_help_desk_can_act(
    guarded, prefix, containers, tmp_path, authentication, listener
):
    values = f"kafka.bootstrap={guarded.address(listener)},kafka.prefix={prefix},kafka.caSecret=ca"
    values += f",kafka.authentication={authentication},console.tlsSecret=web,init.enabled=true"
    options = ("--namespace", "exchange", "--set", f"{values},init.partitions=1")
    specs, service = pods(*options), rendered(*options)["Service", "console"]
    _, users = generate(tmp_path, "--prefix", prefix, "--authentication", authentication)
    token, entry = console_user("desk-1", "help_desk")
    authority = guarded.authority.certificate
    certificate, key = guarded.authority.issue("console", address="127.0.0.1")
    secrets = {user["metadata"]["name"]: secret_for(user, guarded, prefix) for user in users}
    secrets["ca"] = {"ca.crt": authority.read_text()}
    secrets["web"] = {"tls.crt": certificate.read_text(), "tls.key": key.read_text()}
    secrets["riskfuse-console-users"] = {"users.toml": entry}

    init = start(specs["init"], secrets, containers)
    assert init.exit_status() == 0, init.log
    running = {name: start(specs[name], secrets, containers) for name in ("worker", "console")}
    for name, container in running.items():
        await_probes(specs[name], container, authority)

    (port,) = service["spec"]["ports"]
    ask = partial(running["console"].ask, ports_of(specs["console"])[port["targetPort"]], authority=authority)
    host = f"{service['metadata']['name']}.exchange.svc:{port['port']}"
    assert ask("/api/kill", KILL, Host=host)[0] == 401
    status, body = ask("/api/kill", KILL, Host=host, Authorization=f"Bearer {token}")
    assert (status, json.loads(body).get("type")) == (200, "ack"), body
    assert f'prefix="{prefix}"' in running["worker"].ask(ports_of(specs["worker"])["monitor"], "/metrics")[1]
    for container in running.values():
        container.stop()
        assert {json.loads(line)["level"] for line in container.log.splitlines()} <= {"info", "warning"}
        assert token not in container.log
        assert "that of" not in container.log
