"""Holds a client's properties, and masks their secrets in anything that is printed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Final

_MASK: Final = "***"
_SECRET_KEY: Final = re.compile(
    r"password|passphrase|secret|token$|key\.pem|user\.info|(jaas|oauthbearer)\.config|^proxy$"
)
REFERENCE: Final = re.compile(r"\$\{(file|env):([^}]*)(\}?)")


def is_exposed(key: str, value: str) -> bool:
    """Returns whether the value is a secret itself, and not a reference to one."""
    return bool(_SECRET_KEY.search(key)) and not REFERENCE.search(value)


class Properties(dict[str, Any]):
    """A value is secret if its key says so, or if the key is among `secret`."""

    def __init__(self, values: Mapping[str, Any] | None = None, secret: Iterable[str] = ()) -> None:
        super().__init__(values or {})
        self._secret: set[str] = {*secret, *(values._secret if isinstance(values, Properties) else ())}

    def _hides(self, key: str) -> bool:
        return key in self._secret or bool(_SECRET_KEY.search(key))

    def __repr__(self) -> str:
        return repr({key: _MASK if self._hides(key) else value for key, value in self.items()})

    def masked(self, text: str) -> str:
        """Masks our secrets in a message. Only whole words are masked, or the gaps could reveal a secret."""
        secrets = [str(value) for key, value in self.items() if self._hides(key) and value]
        for secret in sorted(secrets, key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", _MASK, text)
        return text
