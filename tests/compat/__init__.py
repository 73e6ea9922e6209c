"""What worked with 0.1.0 must still work: its logs, its gateways, its topics and its interfaces.

`make test` runs the tests that need only the fixtures. `make compat` installs 0.1.0 from Git history and also
runs those marked `compat`. 0.1.0 itself produced the fixtures, through `python -m tests.compat.record`.
"""

from tests import FIXTURES, ROOT

INSTALLED = ROOT / "build" / "riskfuse-0.1.0"
SURFACE = FIXTURES / "surface-v1.json"
CRASHED = FIXTURES / "crashed-v1"
ANSWERS = FIXTURES / "crashed-answers-v1.jsonl"

# The modules that run each release's command line.
RELEASED, TODAY = "tests.compat.released", "riskfuse"
