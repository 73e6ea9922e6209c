"""Gives Faust the same security settings as the workers have."""

from collections.abc import Mapping

from faust.auth import Credentials, SASLCredentials, SSLCredentials

from riskfuse.streams.kafka.security import security_from


def credentials_from(properties: Mapping[str, str]) -> Credentials | None:
    security = security_from(properties)
    if security.sasl_mechanism is None:
        return SSLCredentials(security.ssl_context) if security.ssl_context else None
    return SASLCredentials(
        username=security.sasl_plain_username,
        password=security.sasl_plain_password,
        ssl_context=security.ssl_context,
        mechanism=security.sasl_mechanism,
    )
