"""The child process that makes one report. It reads its job from standard input, and prints the report."""

import os
import pickle
import sys
from typing import Final, NamedTuple

from riskfuse._config import archive_folders
from riskfuse._gc import collect_only_the_young
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.streams.kafka.cluster import Cluster, DeniedError
from riskfuse.streams.kafka.properties import Properties

COMMAND: Final = (sys.executable, "-P", "-c", f"from {__name__} import main; main()")
DENIED: Final = 3  # the exit status if the credential may not read the history

_NICENESS: Final = 10


class Job(NamedTuple):
    connection: tuple[str, str, Properties, Properties]
    firm: str
    since: int | None
    until: int | None
    format: str


def _report(job: Job) -> bytes:
    from riskfuse._text.report import report_html
    from riskfuse._text.report_csv import report_csv
    from riskfuse.streams.audit.archives import with_archives
    from riskfuse.streams.audit.history import open_history
    from riskfuse.streams.audit.ranges import Bound, Time
    from riskfuse.streams.audit.report import read_report

    start, end = (Bound(None if ts is None else Time(ts), {}) for ts in (job.since, job.until))
    with open_history(Cluster(*job.connection), exact=True) as log:
        report = read_report(with_archives(log, archive_folders()), job.firm, start, end)
    return report_csv(report) if job.format == "csv" else report_html(report).encode()


def main() -> None:
    os.nice(_NICENESS)
    collect_only_the_young()
    try:
        sys.stdout.buffer.write(_report(pickle.load(sys.stdin.buffer)))
    except RiskfuseError as error:
        print(error, file=sys.stderr)
        sys.exit(DENIED if isinstance(error, DeniedError) else 1)
