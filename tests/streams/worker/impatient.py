"""The command line, with a loop that a file can hold up and a live probe that does not wait long."""

import sys
import time
from pathlib import Path
from unittest.mock import patch

from riskfuse._cli import main
from riskfuse.streams.worker import health
from riskfuse.streams.worker.inputs import Inputs

if __name__ == "__main__":
    at = sys.argv.index("--stuck-while")
    gate, fetch = Path(sys.argv[at + 1]), Inputs.fetch
    del sys.argv[at : at + 2]

    def held_up(*args):
        while gate.exists():
            time.sleep(0.01)
        fetch(*args)

    with patch.object(Inputs, "fetch", held_up), patch.object(health, "STUCK_S", 1):
        sys.exit(main())
