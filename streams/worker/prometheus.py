"""Counters, gauges and histograms in Prometheus's text format, version 0.0.4. Callers do the locking."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Final

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"

Labels = Mapping[str, object]
Sample = tuple[str, Labels, float]

_ESCAPES: Final = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Family:
    """A metric whose samples are known only when they are asked for."""

    def __init__(self, kind: str, name: str, about: str, values: Iterable[tuple[Labels, float]] = ()) -> None:
        self.kind, self.name, self.about = kind, name, about
        self._values = list(values)

    def samples(self) -> Iterator[Sample]:
        return ((self.name, labels, value) for labels, value in self._values)


class Counter(Family):
    def __init__(self, name: str, about: str, label: str = "", known: Iterable[str] = ("",)) -> None:
        """The label's `known` values start at 0, as `increase` cannot see the step that begins a series."""
        super().__init__("counter", name, about)
        self._label = label
        self._counts = dict.fromkeys(known, 0)

    def add(self, count: int = 1, value: str = "") -> None:
        self._counts[value] = self._counts.get(value, 0) + count

    def samples(self) -> Iterator[Sample]:
        for value, count in self._counts.items():
            yield self.name, {self._label: value} if self._label else {}, count


class Histogram(Family):
    def __init__(
        self, name: str, about: str, bounds: Sequence[float], label: str = "", known: Iterable[str] = ("",)
    ) -> None:
        """The label can have only the `known` values."""
        super().__init__("histogram", name, about)
        self._bounds = bounds
        self._label = label
        self._sums = dict.fromkeys(known, 0.0)
        self._buckets = {value: [0] * (len(bounds) + 1) for value in self._sums}

    def observe(self, amount: float, value: str = "") -> None:
        self._buckets[value][bisect_left(self._bounds, amount)] += 1
        self._sums[value] += amount

    def samples(self) -> Iterator[Sample]:
        for value, buckets in self._buckets.items():
            labels, total = {self._label: value} if self._label else {}, 0
            for bound, count in zip((*map(float, self._bounds), "+Inf"), buckets, strict=True):
                total += count
                yield f"{self.name}_bucket", {**labels, "le": bound}, total
            yield f"{self.name}_sum", labels, self._sums[value]
            yield f"{self.name}_count", labels, total


def exposition(families: Iterable[Family], common: Labels) -> str:
    """`common` labels go on every sample."""
    lines = []
    for family in families:
        lines += [f"# HELP {family.name} {family.about}", f"# TYPE {family.name} {family.kind}"]
        for name, labels, value in family.samples():
            pairs = (f'{key}="{str(text).translate(_ESCAPES)}"' for key, text in {**common, **labels}.items())
            lines.append(f"{name}{{{','.join(pairs)}}} {value}")
    return "\n".join(lines) + "\n"
