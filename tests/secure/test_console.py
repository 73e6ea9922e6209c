"""Both of the console's Kafka clients, from one configuration, with no more than the listed ACLs."""

import ssl

import pytest

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.kafka.acls import ROLES, acls_to_grant
from riskfuse.streams.surveillance.credentials import credentials_from
from tests.console.running import Client, Console, write_users
from tests.secure.certificates import Authority
from tests.support.days import OPEN
from tests.support.played import fill

pytestmark = pytest.mark.broker

RESET = {"protection": "arm", "mpid": "MM1", "class": "SPY"}


@pytest.fixture
def blocked(site):
    site.worker()
    site.publish(fill(OPEN + n, "MM1", f"f{n}", 6, 10) for n in (1, 2))
    site.wait()
    return site


@pytest.mark.slow
def test_scram_with_the_help_desks_acls_rebuilds_and_resets(guarded, blocked):
    credential = guarded.credential(
        blocked.prefix, ROLES["surveillance"] + ROLES["help-desk"] + ROLES["auditor"]
    )
    options = ["--config", str(credential.config)]
    Console(blocked, options=options).catch_up().process.stop()
    console = Console(blocked, "--rebuild", options=options).catch_up()
    (block,) = console.items("blocks")
    assert len(console.get(f"triggers/{block['trigger_id']}")["steps"]) == 2
    console.post("reset", RESET)
    assert console.catch_up().items("blocks") == []
    assert block["trigger_id"] in console.get("report", firm="MM1")
    console.process.stop()
    assert guarded.verdicts(credential, "Denied") == set()
    assert credential.password not in console.process.log


def test_mutual_tls_with_surveillances_acls_can_send_only_a_members_request(guarded, blocked, tmp_path):
    credential = guarded.credential(blocked.prefix, acls_to_grant("surveillance"), mutual=True)
    tokens = write_users(tmp_path / "users.toml", ("desk-1", "help_desk"), ("mm-1", "member", "MM1"))
    certificate, key = guarded.authority.issue("console", address="127.0.0.1")
    https = ssl.create_default_context(cafile=guarded.authority.certificate)
    https.verify_flags &= ~ssl.VERIFY_X509_STRICT  # the test's authority has no key usage
    served = "--credentials", tmp_path / "users.toml", "--tls-cert", certificate, "--tls-key", key
    options = ["--config", str(credential.config)]
    console = Console(blocked, *served, options=options, token=tokens["desk-1"], tls=https).catch_up()
    assert len(console.items("blocks")) == 1
    member = Client(console.url, tokens["mm-1"], https)
    member.post("reset", RESET)
    member.post("settings", {"edit": [{"table": "ssp", "mpid": "MM1"}]})
    assert len(console.catch_up().items("settings-history")) == 1
    assert console.catch_up().items("blocks") == []
    assert guarded.verdicts(credential, "Denied") == set()
    assert f"Write on topic {blocked.prefix}.admin" in console.post("reset", RESET, 403)["error"]
    assert "riskfuse acls auditor" in member.get("report", 403)["error"]


@pytest.mark.parametrize(
    ("operation", "resource"), [("Read", "group"), ("Write", "topic"), ("Create", "topic")]
)
def test_a_missing_acl_stops_it_and_is_named(guarded, site, operation, resource):
    acls = [acl for acl in ROLES["surveillance"] if acl != (operation, resource, "console*")]
    credential = guarded.credential(site.prefix, acls)
    site.options = ["--config", str(credential.config)]
    said = site.cli("console", "--port", 0, status=1).stderr
    assert "denies this credential" in said
    assert f"{operation} on {resource} {site.prefix}.console" in said


@pytest.mark.parametrize(
    ("properties", "named"),
    [
        ({"security.protocol": "ssl", "ssl.keystore.location": "secret"}, "ssl.keystore.location"),
        ({"security.protocol": "sasl_ssl", "sasl.password": "secret"}, "sasl.mechanism"),
        ({"security.protocol": "sasl_ssl", "sasl.mechanism": "PLAIN"}, "sasl.username"),
        ({"security.protocol": "ssl", "ssl.ca.pem": "secret"}, "ssl.ca.pem"),
        ({"security.protocol": "ssl", "ssl.certificate.pem": "secret"}, "ssl.certificate"),
    ],
)
def test_what_faust_cannot_use_is_refused_without_its_value(properties, named):
    with pytest.raises(BadInputError, match=named) as refusal:
        credentials_from(properties)
    assert "secret" not in str(refusal.value)


def test_tls_trusts_only_the_named_authority_and_takes_keys_as_text(tmp_path):
    authority = Authority(tmp_path, "ours")
    certificate, key = authority.issue("console", password="secret")
    texts = {"ca": authority.certificate, "certificate": certificate, "key": key}
    properties = {"security.protocol": "SSL"} | {
        f"ssl.{k}.pem": path.read_text() for k, path in texts.items()
    }
    with pytest.raises(BadInputError, match=r"ssl\.key\.password"):
        credentials_from(properties)
    context = credentials_from(properties | {"ssl.key.password": "secret"}).context
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)
    assert [each["subject"] for each in context.get_ca_certs()] == [((("commonName", "ours"),),)]
