"""The command line of an earlier release, whose ARM triggers only above 200%."""

import sys

from riskfuse._cli import main
from riskfuse.processors import engine
from riskfuse.processors.arm import ArmCount

if __name__ == "__main__":
    engine.RULES_VERSION -= 1
    ArmCount._reached_percent = lambda count: count.observed_at(count.end) > 200
    sys.exit(main())
