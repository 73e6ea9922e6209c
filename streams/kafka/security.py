"""Translates librdkafka's security properties into the form that aiokafka takes, for Faust and doctor.

A property that has no translation is refused, so that aiokafka never connects less safely than librdkafka.
No message here holds a property's value.
"""

import os
import ssl
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import IO, Final, NamedTuple

from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError

_PROTOCOLS: Final = ("plaintext", "ssl", "sasl_plaintext", "sasl_ssl")
_MECHANISMS: Final = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SECURITY: Final = ("ssl.", "sasl.", "security.", "enable.ssl.", "enable.sasl.")
_TRANSLATED: Final = {
    "security.protocol",
    *(f"ssl.{what}.{form}" for what in ("ca", "certificate", "key") for form in ("location", "pem")),
    "ssl.key.password",
    "ssl.crl.location",
    "ssl.cipher.suites",
    "ssl.endpoint.identification.algorithm",
    "enable.ssl.certificate.verification",
    *(f"sasl.{key}" for key in ("mechanism", "mechanisms", "username", "password")),
}


class Security(NamedTuple):
    """The fields have the names of aiokafka's arguments."""

    security_protocol: str
    ssl_context: ssl.SSLContext | None
    sasl_mechanism: str | None = None
    sasl_plain_username: str = ""
    sasl_plain_password: str = ""


def security_from(properties: Mapping[str, str]) -> Security:
    for key in sorted(properties):
        if key.startswith(_SECURITY) and key not in _TRANSLATED:
            raise BadInputError(key, "the console's Kafka client has no such setting; see docs/console.md")
    named = properties.get("security.protocol", "plaintext").lower()
    protocol = fields.choice("security.protocol", named, _PROTOCOLS)
    context = _context(properties) if protocol.endswith("ssl") else None
    if not protocol.startswith("sasl"):
        return Security(protocol.upper(), context)
    mechanism = properties.get("sasl.mechanism") or properties.get("sasl.mechanisms") or "GSSAPI"
    if mechanism.upper() not in _MECHANISMS:
        raise BadInputError("sasl.mechanism", f"the console can use only {', '.join(_MECHANISMS)}")
    for key in ("sasl.username", "sasl.password"):
        if key not in properties:
            raise BadInputError(key, f"missing; {mechanism.upper()} needs it")
    login = properties["sasl.username"], properties["sasl.password"]
    return Security(protocol.upper(), context, mechanism.upper(), *login)


def _context(properties: Mapping[str, str]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if properties.get("ssl.endpoint.identification.algorithm", "https").lower() == "none":
        context.check_hostname = False
    if properties.get("enable.ssl.certificate.verification", "true").lower() in ("false", "f", "0"):
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with _reported_as("ssl.ca.pem" if "ssl.ca.pem" in properties else "ssl.ca.location"):
        _trust(context, properties.get("ssl.ca.location"), properties.get("ssl.ca.pem"))
    if revoked := properties.get("ssl.crl.location"):
        with _reported_as("ssl.crl.location"):
            context.load_verify_locations(revoked)
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
    if ciphers := properties.get("ssl.cipher.suites"):
        with _reported_as("ssl.cipher.suites"):
            context.set_ciphers(ciphers)
    with _reported_as("ssl.certificate, ssl.key or ssl.key.password"), ExitStack() as files:
        certificate, key = (_path_of(properties, what, files) for what in ("certificate", "key"))
        if certificate is not None:
            # Given no password for an encrypted key, OpenSSL would ask the terminal for one.
            context.load_cert_chain(certificate, key, lambda: properties.get("ssl.key.password", ""))
    return context


def _trust(context: ssl.SSLContext, location: str | None, pem: str | None) -> None:
    if pem:
        context.load_verify_locations(cadata=pem)
    elif location in (None, "", "probe"):
        context.load_default_certs()
    elif os.path.isdir(location or ""):  # noqa: PTH112
        context.load_verify_locations(capath=location)
    else:
        context.load_verify_locations(cafile=location)


def _path_of(properties: Mapping[str, str], what: str, files: ExitStack) -> str | None:
    """Returns a path to the certificate or key, as Python needs one. On Linux the file is in memory."""
    pem = properties.get(f"ssl.{what}.pem")
    if not pem:
        return properties.get(f"ssl.{what}.location")
    file: IO[str]
    if hasattr(os, "memfd_create"):
        file = files.enter_context(os.fdopen(os.memfd_create(what), "w"))
        path = f"/proc/self/fd/{file.fileno()}"
    else:
        file = files.enter_context(tempfile.NamedTemporaryFile("w"))  # noqa: SIM115
        path = file.name
    file.write(pem)
    file.flush()
    return path


@contextmanager
def _reported_as(key: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        raise BadInputError(key, f"cannot be used: {getattr(error, 'strerror', None) or 'not PEM'}") from None
