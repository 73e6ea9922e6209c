"""The tests. Their folders mirror the source; `faults`, `secure` and `deploy` test whole deployments."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
