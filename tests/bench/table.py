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


class Figure(str):
    """A number as it is shown. It keeps the number, so that runs can be summed up."""

    value: float
    show: Show

    def __new__(cls, text: str, value: float, show: Show) -> "Figure":
        shown = super().__new__(cls, text)
        shown.value, shown.show = value, show
        return shown


def figure(value: float, unit: str = "") -> Figure:
    """Three significant digits, or all those before the point."""
    if value == 0 or abs(value) >= 100:
        digits = f"{value:,.0f}"
    else:
        digits = f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"
    return Figure(f"{digits} {unit}".strip(), value, lambda other: figure(other, unit))


def count(value: float) -> Figure:
    return Figure(f"{value:,.0f}", value, count)


def duration(nanoseconds: float) -> Figure:
    unit, size = next((unit, size) for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3))
                      if abs(nanoseconds) >= size or unit == "µs")
    return Figure(figure(nanoseconds / size, unit), nanoseconds, duration)


def quotient(ratio: float) -> Figure:
    return Figure(f"1/{figure(1 / ratio)}" if 0 < ratio < 0.1 else f"{ratio:.2f}", ratio, quotient)


@dataclass
class Line:
    """Give the figures as a Figure, such as from duration(), to get their median and range."""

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


HEADER = ("| row | measure | alarmfs | beside | its figure | ratio | target | result |\n"
          "|---|---|--:|---|--:|--:|---|---|")


def spread(cells: Sequence[str]) -> str:
    """The median of one cell's runs, and their range."""
    figures = sorted((cell for cell in cells if isinstance(cell, Figure)),
                     key=lambda cell: cell.value)
    if len(set(cells)) == 1 or len(figures) < len(cells):
        return ", ".join(dict.fromkeys(cells))
    middle = figures[0].show(median(cell.value for cell in figures))
    return f"{middle} ({figures[0]} to {figures[-1]})"


def markdown(row: str, runs: Sequence[Line]) -> str:
    """One line of the table, from the same Line of each run."""
    first, misses = runs[0], sum(line.met is False for line in runs)
    if misses == len(runs):
        result = "**missed**"
    elif misses:
        result = f"**missed** in {misses} of {len(runs)}"
    else:
        result = "met" if first.met else ""
    cells = (f"`{row}`", first.measure, spread([line.ours for line in runs]), first.beside,
             spread([line.theirs for line in runs]), spread([line.ratio for line in runs]),
             first.target, result)
    return f"| {' | '.join(cells)} |"


def versus(measure: str, ours: float, beside: str, theirs: float, limit: float | None = None,
           show: Show = duration) -> Line:
    """`limit` is the greatest ratio that meets the target."""
    ratio = ours / theirs
    line = Line(measure, show(ours), beside, show(theirs), quotient(ratio))
    return line if limit is None else line.aim(f"≤ {limit}", ratio <= limit)


def compare(measure: str, ours: Samples, beside: str, theirs: Samples,
            **limits: float | None) -> list[Line]:
    """A line for each statistic that is named, with its limit or None."""
    return [versus(f"{measure}, {name}", STATISTICS[name](ours), beside, STATISTICS[name](theirs),
                   limit) for name, limit in limits.items()]
