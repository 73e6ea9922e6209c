"""Files of events and of settings."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from schemas.events import Event, Record
from schemas.settings import Settings


def read_settings(path: str | Path) -> Settings:
    raise NotImplementedError


def settings_toml(settings: Settings) -> str:
    raise NotImplementedError


def add_event_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", nargs="+", metavar="EVENTS")


def events_from(args: argparse.Namespace) -> Iterator[tuple[Event, Record]]:
    raise NotImplementedError
