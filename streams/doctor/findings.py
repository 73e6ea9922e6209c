"""What a check found. A fault stops riskfuse or breaks a guarantee; a warning is a risk one may accept."""

from collections.abc import Iterable
from typing import Final, NamedTuple

FAULT: Final = "fault"
WARNING: Final = "warning"
UNCHECKED: Final = "unchecked"
OK: Final = "ok"

AS_OPERATOR: Final = "run doctor with the operator's credential"


class Finding(NamedTuple):
    level: str
    check: str
    detail: str
    fix: str | None = None
    subjects: tuple[str, ...] = ()  # topics, brokers or properties


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for all the subjects of which the same is true."""
    subjects: dict[Finding, list[str]] = {}
    for finding in findings:
        subjects.setdefault(finding._replace(subjects=()), []).extend(finding.subjects)
    return [finding._replace(subjects=tuple(dict.fromkeys(names))) for finding, names in subjects.items()]
