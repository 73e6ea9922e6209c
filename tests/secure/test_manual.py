"""docs/security.md against the table of ACLs, and its examples as they are written."""

import re
import shlex
import shutil

import pytest

from riskfuse._cli import main
from riskfuse.streams.kafka.acls import ROLES, acls_to_grant
from tests import ROOT
from tests.docs.test_manual import blocks

PAGE = "docs/security.md"


def acl_rows():
    for role in ROLES:
        names = {}
        for acl in acls_to_grant(role):
            names.setdefault((acl.operation, acl.resource), []).append(f"`{acl.name}`" if acl.name else "all")
        for (operation, resource), each in names.items():
            yield f"| `{role}` | {operation} | {resource} | {', '.join(each)} |"


def test_the_table_of_acls_is_the_codes():
    table = re.search(r"\| Resource \| Names \|\n.*\n((?:\|.*\n)+)", (ROOT / PAGE).read_text())[1]

    assert table.splitlines() == list(acl_rows()), "the table should be:\n" + "\n".join(acl_rows())


def test_the_printed_commands_grant_the_roles_acls(capsys):
    example = shlex.split(blocks(PAGE, "sh")[0])[1:]
    assert main([*example[:1], "worker", "operator", *example[1:], "--prefix", "live"]) == 0

    granted = set()
    for line in capsys.readouterr().out.splitlines():
        assert "--command-config admin.properties --add --allow-principal User:desk-1 " in line
        operation, pattern = re.search(r"--operation (\w+) --resource-pattern-type (\w+)", line).groups()
        named = re.findall(r"--(topic|group|transactional-id) '?([^\s']+)", line)
        named += [("cluster", "kafka-cluster")] * ("--cluster" in line)
        granted |= {(operation, pattern, *resource) for resource in named}

    wanted = [acl for role in ("worker", "operator", "help-desk", "auditor") for acl in acls_to_grant(role)]
    assert granted == {(acl.operation, acl.pattern, acl.resource, acl.full_name("live")) for acl in wanted}
    assert ("Write", "prefixed", "transactional-id", "live.task-") in granted


@pytest.mark.broker
@pytest.mark.parametrize("mutual", [False, True], ids=["scram", "mutual"])
def test_the_example_configurations_connect(guarded, site, mutual, tmp_path, monkeypatch, capsys):
    user = guarded.credential(site.prefix, ROLES["operator"], mutual=mutual)
    monkeypatch.chdir(tmp_path)
    files = {
        "ssl.ca.location": "ca.pem",
        "ssl.certificate.location": "worker.pem",
        "ssl.key.location": "worker.key",
    }
    for key in files.keys() & user.properties.keys():
        shutil.copy(user.properties[key], files[key])
    (tmp_path / "kafka-password").write_text(user.password)
    (tmp_path / "riskfuse.toml").write_text(
        blocks(PAGE, "toml")[mutual].replace("riskfuse-worker", user.name)
    )
    monkeypatch.setenv("KEY_PASSWORD", user.password)
    for name, value in {
        "CONFIG": "riskfuse.toml",
        "BOOTSTRAP": user.bootstrap,
        "PREFIX": site.prefix,
    }.items():
        monkeypatch.setenv(f"RISKFUSE_{name}", value)

    assert main(shlex.split(blocks(PAGE, "sh")[1])[1:]) == 0
    assert "with the broker's certificate verified" in capsys.readouterr().out


@pytest.mark.broker
def test_tls_alone_needs_only_the_first_two_properties(guarded, site, capsys):
    tls = ["-Xsecurity.protocol=ssl", f"-Xssl.ca.location={guarded.authority.certificate}"]

    assert main(["doctor", *site.options, "--bootstrap", guarded.address("TLS"), *tls]) == 0
    assert " ssl, with the broker's certificate verified" in capsys.readouterr().out
