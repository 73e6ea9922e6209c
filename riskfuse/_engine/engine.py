"""The rules as a library."""

import os
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

from riskfuse._engine.layouts import Layout, layouts_of
from riskfuse._engine.session import Session
from riskfuse._files.given import READER, Event
from riskfuse._files.meo_orders import MeoOrders
from riskfuse._files.python_values import plain_data
from riskfuse._files.settings import read_settings
from riskfuse._gateway.entries import Order, Quote
from riskfuse.processors import engine as rules
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown
from riskfuse.schemas.settings.checks import doubts, settings_from
from riskfuse.schemas.settings.model import Settings


class Engine:
    """Applies the protections in this process, with the worker's own engine and no Kafka.

    `settings` is the path of a settings file, or a mapping with the same content. With none, MIAX's default
    ARM protects everyone. Use an engine from one thread at a time. Bad input raises `RiskfuseError`.
    """

    def __init__(self, settings: str | os.PathLike[str] | Mapping[str, Any] | None = None) -> None:
        checked = _settings_of(settings)
        for doubt in doubts(checked):
            warnings.warn(f"riskfuse settings: {doubt}", stacklevel=2)
        self._session = Session(rules.Engine(checked), MeoOrders(), 0, _layouts())

    def apply(self, event: Mapping[str, Any] | Event) -> list[Mapping[str, Any]]:
        """Applies one event and returns its decisions. A bad event raises an error and changes nothing.

        Blocks and unblocks are already applied. Cancels and rejects are the caller's to act on.
        """
        if type(event) is Event:
            return self._session.apply(event._checked, True)
        return self._session.apply(READER.event(event), False)

    def blocked_by(self, entry: Quote | Order, *, replaces: Order | None = None) -> Mapping[str, Any] | None:
        """The block that refuses this entry, as of the last event, or None if it may enter.

        For a replace, `entry` is the order as it would become and `replaces` is the order as it is now.
        """
        return self._session.blocks.blocked_by(entry, replaces=replaces)

    def covers(self, command: Mapping[str, Any], entry: Quote | Order) -> bool:
        """Whether a command applies to an entry: for a cancel, whether to pull it."""
        return self._session.blocks.covers(command, entry)

    def blocks(self) -> list[Mapping[str, Any]]:
        """The block commands in force."""
        return self._session.blocks.all()

    def save(self) -> bytes:
        """Returns the state and the settings, as bytes that this release and later ones can load."""
        from riskfuse._engine.saving import Saved, to_bytes

        session = self._session
        return to_bytes(Saved(session.engine, session.orders, session.applied))

    @classmethod
    def load(cls, data: bytes) -> Self:
        """Returns an engine that goes on from where the saved one was."""
        from riskfuse._engine.saving import from_bytes

        engine = cls.__new__(cls)
        engine._session = Session(*from_bytes(data), _layouts())
        return engine


def _settings_of(given: object) -> Settings:
    if given is None:
        return Settings()
    if isinstance(given, Mapping):
        return settings_from(plain_data("settings", given))
    if not isinstance(given, (str, os.PathLike)):
        raise BadInputError("settings", f"must be a path or a mapping, not {shown(type(given).__name__)}")
    try:
        return read_settings(os.fspath(given))
    except OSError as error:
        raise BadInputError(os.fspath(given), error.strerror or str(error)) from None


@cache
def _layouts() -> dict[str, Layout]:
    from riskfuse.schemas.avro.wire import SCHEMAS  # fastavro is slow to import

    return layouts_of(SCHEMAS)
