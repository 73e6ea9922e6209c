"""The command line, with a console that keeps history for only two seconds."""

import sys

from riskfuse._cli import main
from riskfuse.streams.surveillance import app

if __name__ == "__main__":
    app.EXPIRE_S, app._DAY_MS, app._CLOCKS_APART_MS, app._LATE_MS = 0.5, 300, 0, -300_000
    sys.exit(main())
