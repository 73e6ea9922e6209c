"""A few trading days, with members' changes, busts and blocks that outlast the night."""

from tests.support.days import OPEN, SETTINGS, day, option
from tests.support.played import change, fill

DAY_NS = 86_400 * 10**9
EVENTS = 500  # in each day
DATES = [f"2026-01-{5 + number:02d}" for number in range(5)]


def trading(number):
    """A day's events up to its close. The member's limit changes twice, and ten of its fills are busted."""
    rows = list(day(EVENTS, seed=number + 1, start=OPEN + number * DAY_NS))
    for at in range(EVENTS - 1, 0, -1):  # from the end, so that the places stay as they are
        row = rows[at]
        if at in (100, 400):
            edit = {"table": "arm", "mpid": "ALD1", "set": {"percent": 100 + at // 10 + number}}
            rows.insert(at, {"type": "settings", "ts": row["ts"], "requested_by": "ALDER", "edit": [edit]})
        elif row["type"] == "execution" and at % 10 == 0:
            named = {
                key: row[key] for key in ("mpid", "id", "instrument", "side", "source", "via") if key in row
            }
            rows.insert(at + 1, {"type": "bust", "ts": row["ts"], **named, "qty": at % 20 // 10 or None})
    return rows


def close(number):
    return {"type": "end_of_day", "ts": OPEN + number * DAY_NS + DAY_NS // 4, "operator": "desk-1"}


def opening():
    """The settings, and what must outlast every night: a pause, an order and a block."""
    interest = {"instrument": option("GLD"), "side": "buy", "size": 5, "tif": "gtc"}
    return [
        change(OPEN - 1, SETTINGS | {"firm": [*SETTINGS["firm"], {"id": "OAK", "mpids": ["OAK1"]}]}),
        {"type": "rpm_control", "ts": OPEN, "action": "pause", "by": "help_desk", "firm": "HAZEL"},
        {"type": "order", "ts": OPEN, "mpid": "OAK1", "id": "lasting", "via": "fix", **interest},
        fill(OPEN, "OAK1", "first", 6, 10, "GLD"),
        fill(OPEN, "OAK1", "second", 6, 10, "GLD"),
    ]


def live(deployment, rows):
    """Waits around each settings change, so that the partitions take it where one engine does."""
    waiting = []
    for row in rows:
        if row["type"] == "settings":
            for part in (waiting, [row]):
                deployment.publish(part)
                deployment.wait()
            waiting = []
        else:
            waiting.append(row)
    deployment.publish(waiting)
    deployment.wait()
