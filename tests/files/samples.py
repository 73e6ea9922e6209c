import json

from hypothesis import HealthCheck, settings

T0 = 1_767_623_400 * 10**9  # 2026-01-05T14:30:00Z
CALL = "SPY260116C00600000"
QUOTE = {"type": "quote", "ts": T0, "mpid": "MM1", "instrument": CALL, "side": "buy", "size": 10}
ORDER = QUOTE | {"type": "order", "id": "A"}
FILL = QUOTE | {"type": "execution", "id": "X", "qty": 1}

# On a busy machine Hypothesis's own time limits fail sound tests.
unhurried = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])


def jsonl(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)
