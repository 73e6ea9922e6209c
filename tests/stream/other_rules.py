"""The command line of an earlier release, whose ARM triggers only above 200%."""

import sys

from processors import engine
from processors.arm import ArmCount
from riskfuse._cli import main

if __name__ == "__main__":
    engine.RULES_VERSION -= 1
    ArmCount._reached_percent = lambda count: count.observed_at(count.end) > 200
    sys.exit(main())
