"""Where the commands find Kafka."""

import argparse
from pathlib import Path

import pytest

from riskfuse._cli import main
from riskfuse._cli.options import add_connection_options, cluster_from
from riskfuse.schemas.errors import BadInputError
from tests import ROOT

EXAMPLE = ROOT / "deploy" / "riskfuse.toml"


def cluster(*args):
    parser = argparse.ArgumentParser()
    add_connection_options(parser)
    return cluster_from(parser.parse_args(args))


def test_a_flag_wins_over_a_variable_and_that_over_the_file(monkeypatch, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('bootstrap = "file:1"\nprefix = "file"\n[properties]\na.b = true\n"c.d" = 1\ne.f = 1\n')
    monkeypatch.setenv("RISKFUSE_CONFIG", str(config))
    assert (cluster().bootstrap, cluster().prefix) == ("file:1", "file")

    for name, value in {"BOOTSTRAP": "variable:1", "PREFIX": "variable", "X_C_D": "2", "X_E_F": "2"}.items():
        monkeypatch.setenv(f"RISKFUSE_{name}", value)
    chosen = cluster("--prefix", "flag", "-X", "e.f=3=3")

    assert (chosen.bootstrap, chosen.prefix) == ("variable:1", "flag")
    assert chosen.properties == {"a.b": "true", "c.d": "2", "e.f": "3=3"}


def test_the_example_is_valid():
    example = cluster("--config", str(EXAMPLE))

    assert example.properties == {"client.id": "riskfuse", "security.protocol": "plaintext"}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--prefix", "a b"], "prefix: must be 1 to 200 letters"),
        (["-X", "isolation.level=read_uncommitted"], "isolation.level: cannot be set"),
        (["-X", "no.such.thing=1"], 'No such configuration property: "no.such.thing"'),
        (["-X", "bootstrap.servers=127.0.0.1:1"], "bootstrap.servers: cannot be set; give the brokers as"),
        (["-X", "error_cb=print"], "expected error_cb property as a callable"),
        (["-X", "default.topic.config=acks"], "Kafka client settings: "),
        (
            ["-X", "security.protocol=ssl", "-X", "ssl.ca.location=absent.pem"],
            "ssl.ca.location: cannot read absent.pem: No such file",
        ),
        (
            ["-X", "security.protocol=ssl", "-X", "ssl.key.location=absent.key"],
            "ssl.key.location: cannot read absent.key: No such file",
        ),
        (["--prefix", ""], "prefix: is empty"),
        (["--bootstrap", ""], "bootstrap: is empty"),
        (["--config", ""], "config: is empty"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
    ],
)
def test_a_bad_option_is_one_line(args, message, capsys):
    assert main(["init", *args]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("servers", ["kafka", "k_1.example:9093, 10.0.0.1:9093,", "SASL_SSL://[::1]:65535"])
def test_the_forms_of_an_address(servers):
    assert cluster("--bootstrap", servers).bootstrap == servers


@pytest.mark.parametrize("servers", [" ", ",", "a:0", "a:65536", "a:b", "a:1\nb:1", "gw-1:hunter2@a:1"])
def test_a_bad_address_is_refused_and_not_quoted(servers):
    with pytest.raises(BadInputError) as refused:
        cluster("--bootstrap", servers)

    assert str(refused.value) == "bootstrap: must be HOST:PORT, or several with commas between them"


def test_a_misspelt_key_is_not_passed_over(tmp_path, capsys):
    (tmp_path / "config.toml").write_text('prefx = "live"')

    assert main(["init", "--config", str(tmp_path / "config.toml")]) == 1
    assert "did you mean 'prefix'?" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["", "# nothing\n"])
def test_an_empty_file_does_not_mean_the_defaults(text, tmp_path):
    (tmp_path / "config.toml").write_text(text)

    with pytest.raises(BadInputError, match=r"config\.toml: sets nothing"):
        cluster("--config", str(tmp_path / "config.toml"))


SECRET = "hunter2-${env:HOME}"


def test_any_property_can_come_from_a_file_or_a_variable(monkeypatch, tmp_path):
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    (tmp_path / "config.toml").write_text(f'[properties]\nsasl.password = "${{file:{tmp_path}/password}}"')
    monkeypatch.setenv("WHO", "gw-1")
    monkeypatch.setenv("RISKFUSE_X_SASL_USERNAME", "${env:WHO}")

    chosen = cluster("--config", str(tmp_path / "config.toml"), "-X", "client.id=${env:WHO}-${other}")

    wanted = {"sasl.password": SECRET, "sasl.username": "gw-1", "client.id": "gw-1-${other}"}
    assert chosen.properties == wanted
    assert "hunter2" not in f"{vars(chosen)} {chosen.properties}"


@pytest.mark.parametrize(
    ("content", "value", "message"),
    [
        (None, "${file:secret}", "cannot read secret: No such file"),
        (b"\n", "${file:secret}", "secret is empty"),
        (b"hunter2\xff", "${file:secret}", "secret is not UTF-8 text"),
        (b"hunter2" * 200_000, "${file:secret}", "secret has over 1,048,576 bytes"),
        (None, "${env:NO_SUCH_VARIABLE}", "the variable NO_SUCH_VARIABLE is not set"),
        (None, "${env:hunter2", "a reference must be"),
        (b"hunter2\0hunter2", "${file:secret}", "must be UTF-8 text, with no NUL"),
        (None, "hunter2\udcff", "must be UTF-8 text, with no NUL"),
    ],
    ids=["absent", "empty", "binary", "large", "unset", "unclosed", "nul", "latin-1"],
)
def test_a_bad_reference_names_its_property(content, value, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        Path("secret").write_bytes(content)

    assert main(["init", "-X", f"sasl.password={value}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"sasl.password: {message}" in line
    assert "hunter2" not in line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[properties]\nsasl.password = hunter2", "config.toml:2: not valid TOML"),
        ('[properties]\nsasl.password = "hunter2', "not valid TOML"),
        ('[properties]\nsecurity.protocol = "${env:MISPLACED}"', 'Invalid value "***"'),
        ('[properties]\nsasl.pasword = "hunter2"', "No such configuration property"),
        ('[registry]\nurl = "ftp://gw-1:hunter2@127.0.0.1"', "registry.url: must be"),
        ('[registry]\nurl = "http://gw-1:hunter2/2@127.0.0.1"', "registry.url: must be"),
        ('[registry]\nbasic.auth.user.info = "gw-1:hunter2"', "registry.url: must be given"),
    ],
)
def test_no_error_quotes_a_secret(text, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MISPLACED", "hunter2")
    (tmp_path / "config.toml").write_text(text)

    assert main(["init", "--config", str(tmp_path / "config.toml")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert "hunter2" not in line


def test_the_registry_is_off_unless_named_and_its_password_leaves_the_url(monkeypatch, tmp_path):
    assert cluster().registry == {}
    (tmp_path / "config.toml").write_text('[registry]\nurl = "http://file:1"\ntimeout = 2.5')
    monkeypatch.setenv("RISKFUSE_CONFIG", str(tmp_path / "config.toml"))
    monkeypatch.setenv("RISKFUSE_REGISTRY_X_MAX_RETRIES", "1")
    assert cluster().registry == {"url": "http://file:1", "timeout": 2.5, "max.retries": 1}
    monkeypatch.setenv("RISKFUSE_REGISTRY", "http://variable:1")
    assert cluster().registry["url"] == "http://variable:1"

    monkeypatch.setenv("PASSWORD", "hunter2%21")
    registry = cluster("--registry", "https://gw-1:${env:PASSWORD}@flag:1/sr").registry

    assert (registry["url"], registry["basic.auth.user.info"]) == ("https://flag:1/sr", "gw-1:hunter2!")
    assert "hunter2" not in repr(registry)
