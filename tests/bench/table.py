"""Statistics, and the lines of the table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, median

Samples = Sequence[float]
Show = Callable[[float], str]


def p99(samples: Samples) -> float:
    return sorted(samples)[math.ceil(0.99 * len(samples)) - 1]


STATISTICS: dict[str, Callable[[Samples], float]] = {
    "median": median, "mean": fmean, "p99": p99, "worst": max,
}


def figure(value: float) -> str:
    """Three significant digits, or all those before the point."""
    if value == 0 or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"


def duration(nanoseconds: float) -> str:
    for unit, size in ("s", 1e9), ("ms", 1e6):
        if abs(nanoseconds) >= size:
            return f"{figure(nanoseconds / size)} {unit}"
    return f"{figure(nanoseconds / 1e3)} µs"


@dataclass
class Line:
    measure: str
    ours: str
    beside: str = ""
    theirs: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None

    def aim(self, target: str, met: bool) -> "Line":
        self.target, self.met = target, met
        return self

    def markdown(self) -> str:
        result = {True: "met", False: "**missed**", None: ""}[self.met]
        cells = self.measure, self.ours, self.beside, self.theirs, self.ratio, self.target, result
        return f"| {' | '.join(cells)} |"


HEADER = ("| measure | alarmfs | beside | its figure | ratio | target | result |\n"
          "|---|--:|---|--:|--:|---|---|")


def versus(measure: str, ours: float, beside: str, theirs: float, limit: float | None = None,
           show: Show = duration) -> Line:
    """`limit` is the greatest ratio that meets the target."""
    ratio = ours / theirs
    line = Line(measure, show(ours), beside, show(theirs),
                f"{ratio:.2f}" if ratio >= 0.1 else f"1/{figure(1 / ratio)}")
    return line if limit is None else line.aim(f"≤ {limit}", ratio <= limit)


def compare(measure: str, ours: Samples, beside: str, theirs: Samples,
            **limits: float | None) -> list[Line]:
    """A line for each statistic that is named, with its limit or None."""
    return [versus(f"{measure}, {name}", STATISTICS[name](ours), beside, STATISTICS[name](theirs),
                   limit) for name, limit in limits.items()]
