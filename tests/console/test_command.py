"""What `console` refuses before it opens a port, and the credentials file."""

import pytest

from riskfuse._console import server
from riskfuse._console.auth import Credentials, Refusal, User
from riskfuse.schemas.errors import RiskfuseError
from tests.support.played import run

ENTRY = f'[[user]]\nname = "a"\nrole = "viewer"\ntoken_sha256 = "{"a" * 64}"\n'


@pytest.fixture
def refusal(capsys, monkeypatch):
    monkeypatch.setattr(server, "listen", lambda *_: pytest.fail("it was about to listen"))
    monkeypatch.delenv("RISKFUSE_CONSOLE_CREDENTIALS", raising=False)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    return lambda *args: run(capsys, "console", *args, status=1).err


@pytest.mark.parametrize(
    "args", [("--host", "0.0.0.0"), ("--host", "::"), ("--host", ""), ("--allow-host", "desk.test")]
)
def test_only_loopback_is_served_without_credentials(refusal, args):
    assert "is not loopback, so it needs --credentials" in refusal(*args)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no [[user]]"),
        ("user = 1", "[[user]] table"),
        (ENTRY.replace("user", "users"), "users"),
        (ENTRY.replace("viewer", "admin"), "user 1: role"),
        (ENTRY.replace("viewer", "member"), "user 1: firm"),
        (ENTRY + 'firm = "ACME"', "only a member has one"),
        (ENTRY.replace("a" * 64, "the-token"), "64 hex digits"),
        (ENTRY * 2, "user 2: token_sha256"),
    ],
)
def test_a_bad_credentials_file_is_named_with_its_fault(refusal, tmp_path, text, words):
    (path := tmp_path / "users.toml").write_text(text)
    said = refusal("--credentials", path)
    assert str(path) in said
    assert words in said
    assert "the-token" not in said


def test_a_printed_entry_lets_its_token_in_until_the_file_is_damaged(capsys, tmp_path):
    firm = 'O\'Neil "&" Søn\\'
    printed = run(capsys, "console-user", "gw-1", "--role", "member", "--firm", firm)
    token, path = printed.err.split()[-1], tmp_path / "users.toml"
    path.write_text(printed.out)
    assert token not in printed.out
    credentials = Credentials(str(path))
    assert [credentials.user_of(each) for each in (token, token[:-1], "")] == [
        User("gw-1", "member", firm),
        None,
        None,
    ]
    path.write_text(printed.out + "[")
    with pytest.raises(Refusal, match="cannot read its credentials file") as refused:
        credentials.user_of(token)
    assert (refused.value.status, str(tmp_path) in str(refused.value)) == (503, False)
    path.write_text(printed.out)
    assert credentials.user_of(token).name == "gw-1"


def test_a_port_in_use_is_named():
    with server.listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(RiskfuseError, match=f"port {port}: Address already in use"):
            server.listen("127.0.0.1", port)
