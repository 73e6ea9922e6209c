"""The calendar days on which an input has events."""

from datetime import date, datetime, time, timedelta, tzinfo


class Days:
    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.spans: dict[date, list[int]] = {}  # the times of each day's first and last event
        self._span = [1, 0]
        self._start = self._end = 0  # of the day in hand, which spares most events a calendar

    def __len__(self) -> int:
        return len(self.spans)

    def note(self, ts: int) -> None:
        if not self._start <= ts < self._end:
            day = self.of(ts)
            self._span = self.spans.setdefault(day, [ts, ts])
            self._start, self._end = self._midnight(day), self._midnight(day + timedelta(1))
        if ts > self._span[1]:
            self._span[1] = ts
        elif ts < self._span[0]:
            self._span[0] = ts

    def of(self, ts: int) -> date:
        return self.local(ts).date()

    def local(self, ts: int) -> datetime:
        seconds, ns = divmod(ts, 10**9)
        return datetime.fromtimestamp(seconds, self.zone).replace(microsecond=ns // 1000)

    def first(self) -> int:
        return min(first for first, _ in self.spans.values())

    def last(self) -> int:
        return max(last for _, last in self.spans.values())

    def _midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp()) * 10**9
