"""The command line, killed with SIGKILL just before a function's Nth call: `--die-at NAME:N`."""

import os
import pkgutil
import signal
import sys
from itertools import count

from riskfuse._cli import main

if __name__ == "__main__":
    at = sys.argv.index("--die-at")
    path, fatal = sys.argv[at + 1].split(":")
    del sys.argv[at : at + 2]
    owner, name = path.rsplit(".", 1)
    owner = pkgutil.resolve_name(f"riskfuse.streams.{owner}")
    real, calls = getattr(owner, name), count(1)

    def counted(*args):
        if next(calls) == int(fatal):
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*args)

    setattr(owner, name, counted)
    sys.exit(main())
