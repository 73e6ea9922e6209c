"""Explains why a client cannot reach Kafka. A request only times out; the cause arrives separately."""

import re
import time
from typing import Final

from confluent_kafka import KafkaError

_GRACE_S: Final = 2  # time for several more tries at every address after "all brokers are down"
_NOISE: Final = re.compile(r"^\S+/\w+: |error:[0-9A-F]{8}:SSL routines::| \(after \d+ms in state .*")

# The keys are librdkafka's words. Another try would fail the same way, and may lock the account.
_REFUSALS: Final = {
    "certificate verify failed": (
        "its certificate is not trusted, or is for another host; check ssl.ca.location and the address"
    ),
    "SSL alert number": (
        "it refuses the TLS handshake ({said}); check ssl.certificate.location and ssl.key.location"
    ),
    "Unsupported SASL mechanism": "it refuses the login ({said}); check sasl.mechanism",
    "not valid in current SASL state": "it takes no SASL login; check security.protocol and the port",
    "Authentication failed": "it refuses the login ({said}); check sasl.username and sasl.password",
}


class ConnectionErrors:
    """Collects the errors of one client's connections."""

    def __init__(self) -> None:
        self._said = ""
        self._refusal = ""
        self._down_at: float | None = None

    def note(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self._down_at = self._down_at or time.monotonic()
            return
        self._said = _NOISE.sub("", error.str())
        for words, meaning in _REFUSALS.items():
            if words in self._said:
                self._refusal = meaning.format(said=self._said)

    def is_hopeless(self) -> bool:
        return bool(self._refusal) or (
            self._down_at is not None and time.monotonic() > self._down_at + _GRACE_S
        )

    def cause(self, reached: bool) -> str:
        """Explains the failure. Once a broker has been `reached`, the address and protocol must be right."""
        if reached:
            return self._refusal or self._said or "no answer in time"
        if self._refusal or self._said:
            return self._refusal or f"{self._said}; check --bootstrap and security.protocol"
        if self._down_at is not None:  # as a listener does that expected TLS or SASL
            return "it closes the connection; check that security.protocol is that listener's"
        return "no answer in time; check --bootstrap, the firewall and the brokers' advertised.listeners"
