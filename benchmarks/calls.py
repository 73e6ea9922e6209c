"""Times single calls of `Engine`, beside OpenPit's rate limit on the same orders.

Each firm has a limit of orders a second that is never reached: an RPM rate in riskfuse, and a sliding window
for its account in OpenPit. riskfuse also keeps each order on its book, which OpenPit does not. The contenders
take turns in one process of their own, with the garbage collector on, so all meet the same noise. Each time
includes one reading of the clock.
"""

import json
import random
import sys
from collections.abc import Callable, Sequence
from datetime import timedelta
from decimal import Decimal
from functools import partial
from importlib import import_module
from time import perf_counter_ns
from typing import Any, Final

from benchmarks.lineup import once
from benchmarks.plan import Plan
from benchmarks.processes import BUILD, BenchmarkError, output_of, python
from benchmarks.results import Figures
from benchmarks.workload import START_NS, Shape, settings_of
from riskfuse import Engine, Event, Order
from riskfuse.schemas.events import Record

CASE: Final = "one order"
RATIO: Final = "apply, typed, {} against OpenPit"

_OPENPIT: Final = "openpit==0.10.0"
_HOME: Final = BUILD / "openpit"
_TURN: Final = 2_000  # orders; enough that the first few, which find the caches cold, are not the p99
_STEP_NS: Final = 10_000
_OPEN_ORDERS: Final = 20_000  # as in the workload; older ones are cancelled, untimed
_LIMIT: Final = 100_000_000

_Contender = tuple[Callable[[Record], Any], Callable[[Any], Any]]
"""How an order is prepared, which is not timed, and the call that is."""


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {CASE: partial(_in_child, plan.growth_events // 5)}


def _in_child(count: int) -> Figures:
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", str(_HOME), _OPENPIT]

    def build() -> None:
        output_of(install, "installing OpenPit")

    once(_HOME, sys.version + _OPENPIT, build)
    figures: Figures = json.loads(output_of(python("benchmarks.calls", count), "timing the calls"))
    return figures


def _orders(shape: Shape, count: int) -> list[Record]:
    draw = random.Random(shape.seed)
    mpids = [mpid for firm in settings_of(shape)["firm"] for mpid in firm["mpids"]]
    return [
        {
            "type": "order",
            "ts": START_NS + number * _STEP_NS,
            "mpid": draw.choice(mpids),
            "id": f"O{number:010}",
            "instrument": f"SPY250718{draw.choice('CP')}{draw.randrange(400, 800) * 1000:08}",
            "side": draw.choice(("buy", "sell")),
            "size": draw.randint(1, 50),
            "price": f"{draw.randint(1, 4_000) / 100:.2f}",
        }
        for number in range(count)
    ]


def _openpit(settings: Record) -> _Contender:
    sys.path.append(str(_HOME))
    pit, param, policies = map(import_module, ("openpit", "openpit.param", "openpit.pretrade.policies"))
    accounts = [param.AccountId.from_int(number) for number, _ in enumerate(settings["firm"], 1)]
    account_of = {
        m: each for each, firm in zip(accounts, settings["firm"], strict=True) for m in firm["mpids"]
    }
    limit = policies.RateLimit(max_orders=_LIMIT, window=timedelta(seconds=1))
    barriers = [policies.RateLimitAccountBarrier(limit=limit, account_id=each) for each in accounts]
    policy = policies.build_rate_limit().account_barriers(*barriers)
    engine = pit.Engine.builder().no_sync().builtin(policy).build()

    def prepare(row: Record) -> Any:
        operation = pit.OrderOperation(
            instrument=pit.Instrument(row["instrument"], "USD"),
            account_id=account_of[row["mpid"]],
            side=param.Side.BUY if row["side"] == "buy" else param.Side.SELL,
            trade_amount=param.TradeAmount.quantity(str(row["size"])),
            price=param.Price(row["price"]),
        )
        return pit.Order(operation=operation)

    # Its rate limit acts in this first stage, which is the quicker of its two ways to check an order.
    return prepare, engine.start_pre_trade


def _entry(row: Record) -> Order:
    terms = {key: row[key] for key in ("mpid", "instrument", "side", "size")}
    return Order(**terms, price=Decimal(row["price"]))


def _timed(call: Callable[[Any], Any], arguments: Sequence[Any], times: list[int]) -> None:
    for argument in arguments:
        start = perf_counter_ns()
        result = call(argument)
        times.append(perf_counter_ns() - start)
        if not getattr(result, "ok", not result):
            raise BenchmarkError(f"an order was refused: {result}")


def _measure(count: int) -> Figures:
    shape = Shape()
    settings, orders = settings_of(shape), _orders(shape, count)
    typed, mapped, asked = Engine(settings), Engine(settings), Engine(settings)
    for firm in settings["firm"]:  # every MPID has a block, though not on its orders
        asked.apply({"type": "kill", "ts": START_NS, "firm": firm["id"], "what": "quotes"})
    contenders: dict[str, _Contender] = {
        "OpenPit": _openpit(settings),
        "apply, typed": (Event, typed.apply),
        "apply, a mapping": (dict, mapped.apply),
        "blocked_by, no block in force": (_entry, typed.blocked_by),
        "blocked_by, another block on the MPID": (_entry, asked.blocked_by),
    }
    times: dict[str, list[int]] = {name: [] for name in contenders}
    for start in range(0, count, _TURN):
        turn = orders[start : start + _TURN]
        for name, (prepare, call) in contenders.items():
            _timed(call, [prepare(row) for row in turn], times[name])
        for old in orders[max(0, start - _OPEN_ORDERS) : max(0, start + _TURN - _OPEN_ORDERS)]:
            for engine in (typed, mapped):
                engine.apply(
                    {"type": "order", "action": "cancel", "ts": turn[-1]["ts"]}
                    | {"mpid": old["mpid"], "id": old["id"]}
                )
    figures: Figures = {}
    for point, share in (("p50", 0.5), ("p99", 0.99)):
        for name, all_of_them in times.items():
            warm = sorted(all_of_them[count // 4 :])
            figures[f"{name}, {point} µs"] = warm[int(len(warm) * share)] / 1_000
        figures[RATIO.format(point)] = figures[f"apply, typed, {point} µs"] / figures[f"OpenPit, {point} µs"]
    return figures


if __name__ == "__main__":
    print(json.dumps(_measure(int(sys.argv[1]))))
