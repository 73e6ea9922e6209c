"""Runs 0.1.0's command line in place of today's. It adds three commands that the tests need.

worker --crash ...       a worker that is killed while a transaction that holds a command is open
follow BOOTSTRAP PREFIX  a Gateway that prints what it knows, as a line of JSON, whenever that changes
interfaces               prints the command line's and the Python API's interfaces
"""

import json
import signal
import sys
from importlib.metadata import version

from tests.compat import INSTALLED, interfaces


def crash_in_a_transaction():
    from streams.writer import Writer  # noqa: TID251

    def commit(writer, outputs, real=Writer.commit):
        def written():
            yield from (listed := list(outputs))
            if any(output.topic == "commands" for output in listed):
                writer._producer.flush()
                signal.raise_signal(signal.SIGKILL)

        real(writer, written())

    Writer.commit = commit


def follow(bootstrap, prefix):
    from riskfuse import Gateway

    received, printed = [], None
    with Gateway(bootstrap, prefix=prefix) as gateway:
        while True:
            blocks = sorted(block["id"] for block in gateway.blocks())
            line = json.dumps({"received": received, "blocks": blocks, "silent": gateway.silent_partitions()})
            if line != printed:
                print(printed := line, file=sys.stderr, flush=True)
            received += [record["id"] for record in gateway.poll(0.1)]


if __name__ == "__main__":
    sys.path[0] = str(INSTALLED)  # in place of the repository, whose folders have the same names
    from riskfuse import _cli

    if not _cli.__file__.startswith(str(INSTALLED)) or version("riskfuse") != "0.1.0":
        sys.exit(f"0.1.0 is not in {INSTALLED}; run `make compat`")
    match sys.argv[1:]:
        case ["follow", bootstrap, prefix]:
            follow(bootstrap, prefix)
        case ["interfaces", *_]:
            print(json.dumps(interfaces.describe()))
        case ["worker", "--crash", *options]:
            crash_in_a_transaction()
            sys.exit(_cli.main(["worker", *options]))
        case _:
            sys.exit(_cli.main())
