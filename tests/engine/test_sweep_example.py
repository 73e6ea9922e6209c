import subprocess
import sys

from tests import ROOT


def test_one_sweep_is_stopped_each_way(deployment, broker):
    deployment.worker()
    command = [sys.executable, ROOT / "examples" / "sweep.py", broker.bootstrap, deployment.prefix]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    traded = {
        way: int(count) for way, count, _ in (line.rsplit(None, 2) for line in done.stdout.splitlines())
    }
    assert (traded.pop("unprotected"), traded.pop("in-process")) == (1_200, 12)
    # How many trade on Kafka depends on the machine, but each fill after the second must be a leak.
    deployment.wait()
    records = deployment.records()
    stopped = [
        record["mpid"] for record in sorted(records, key=lambda r: r["ts"]) if record["type"] == "block"
    ]
    leaked = [sum(r["qty"] for r in records if r["type"] == "leak" and r["mpid"] == mpid) for mpid in stopped]
    _, with_holds, _, alone = leaked  # each way is rehearsed first
    assert traded == {"with holds": 12 + with_holds, "with commands alone": 12 + alone}
