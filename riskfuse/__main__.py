"""`python -m riskfuse`."""

import sys

from riskfuse._cli import main

if __name__ == "__main__":
    sys.exit(main())
