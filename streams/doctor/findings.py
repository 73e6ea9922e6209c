"""The result of a check. A fault stops riskfuse or breaks a guarantee, and a warning is an optional fix."""

from collections.abc import Iterable
from typing import Final, Literal, NamedTuple

Level = Literal["ok", "unchecked", "warning", "fault"]  # from best to worst

AS_OPERATOR: Final = "run doctor with the operator's credential"


class Finding(NamedTuple):
    level: Level
    check: str
    detail: str
    fix: str | None = None
    subjects: tuple[str, ...] = ()  # topics, brokers or properties


def settings_hidden(check: str) -> Finding:
    return Finding("unchecked", check, "this credential may not read the settings", AS_OPERATOR)


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Combines the findings that differ only in their subjects."""
    subjects: dict[Finding, list[str]] = {}
    for finding in findings:
        subjects.setdefault(finding._replace(subjects=()), []).extend(finding.subjects)
    return [finding._replace(subjects=tuple(dict.fromkeys(names))) for finding, names in subjects.items()]
