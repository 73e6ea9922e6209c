"""Has 0.1.0 write the fixtures of these tests. It never replaces one, as released fixtures must not change.

make compat; python -m tests.compat.record
"""

import json
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from riskfuse._local_kafka.broker import Broker
from tests.compat import ANSWERS, CRASHED, RELEASED, SURFACE
from tests.compat.answers import ask_released
from tests.compat.deployments import ReleaseDeployment, abort_open_transactions, play_and_crash
from tests.compat.surface import surface_of


def record_surface(deployment):
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in surface_of(deployment).items()]
    SURFACE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_crash(deployment):
    play_and_crash(deployment)
    abort_open_transactions(deployment)
    deployment.own("export", CRASHED)
    answers = ask_released("--files", CRASHED)
    ANSWERS.write_text("".join(json.dumps(asked, separators=(",", ":")) + "\n" for asked in answers))


if __name__ == "__main__":
    missing = [job for path, job in ((SURFACE, record_surface), (CRASHED, record_crash)) if not path.exists()]
    if not missing:
        sys.exit("The fixtures are already there.")
    with Broker() as broker, tempfile.TemporaryDirectory() as folder:
        for record in missing:
            prefix = record.__name__.removeprefix("record_")
            with closing(ReleaseDeployment(broker.bootstrap, prefix, Path(folder), RELEASED)) as deployment:
                record(deployment)
