"""`riskfuse settings check`, which needs no broker."""

import argparse

from riskfuse._files import read_settings
from riskfuse._text.terminal import escaped, tell
from riskfuse.schemas.settings.checks import doubts


def check(args: argparse.Namespace) -> int:
    settings = read_settings(args.file)
    for doubt in doubts(settings):
        tell(f"warning: {args.file}: {doubt}")
    sizes = [f"{len(entries):,} [[{table}]]" for table, entries in settings.tables.items() if entries]
    print(escaped(f"{args.file}: valid for {settings.venue}, with {', '.join(sizes) or 'no entries'}"))
    return 0
