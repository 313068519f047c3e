"""Draws distributions of lateness as an SVG: one panel each, over one logarithmic time axis."""

import math
from collections.abc import Iterator
from html import escape

WIDTH, PANEL_HEIGHT = 760, 250
LEFT, RIGHT, TOP, BOTTOM = 64, 732, 34, 210
CURVES = (("#0072b2", "none"), ("#333333", "6 3"), ("#d55e00", "2 3"))
SHARES = {0.01: "1%", 0.1: "10%", 0.5: "median", 0.9: "90%", 0.99: "p99", 0.999: "p99.9"}
SHARE_MIN, SHARE_MAX = 0.005, 0.9995
POINTS = 200


def logit(share: float) -> float:
    return math.log(share / (1 - share))


def y_of(share: float) -> float:
    """The scale stretches both tails."""
    part = (logit(share) - logit(SHARE_MIN)) / (logit(SHARE_MAX) - logit(SHARE_MIN))
    return BOTTOM - part * (BOTTOM - TOP)


def x_of(nanoseconds: float, decades: range) -> float:
    part = (math.log10(max(nanoseconds, 10 ** decades[0])) - decades[0]) / (len(decades) - 1)
    return LEFT + part * (RIGHT - LEFT)


def quantiles(samples: list[int]) -> Iterator[tuple[int, float]]:
    """Points that are evenly spread up the panel, as far as the samples reach."""
    ordered = sorted(samples)
    for step in range(POINTS + 1):
        odds = math.exp(logit(SHARE_MIN) + (logit(SHARE_MAX) - logit(SHARE_MIN)) * step / POINTS)
        share = odds / (1 + odds)
        if 0.5 <= share * len(ordered) <= len(ordered) - 0.5:
            yield ordered[int(share * len(ordered))], share


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(words)}</text>'


def grid(decades: range) -> Iterator[str]:
    for share, name in SHARES.items():
        yield f'<path d="M{LEFT} {y_of(share):.1f}H{RIGHT}" stroke="#ddd"/>'
        yield text(LEFT - 6, y_of(share) + 4, name, 'text-anchor="end"')
    for decade in decades:
        for digit in range(1, 2 if decade == decades[-1] else 10):
            x = x_of(digit * 10**decade, decades)
            yield f'<path d="M{x:.1f} {TOP}V{BOTTOM}" stroke="{"#eee" if digit > 1 else "#bbb"}"/>'
        name = f"{10 ** (decade % 3)} {('ns', 'µs', 'ms', 's')[decade // 3]}"
        yield text(x_of(10**decade, decades), BOTTOM + 16, name, 'text-anchor="middle"')


def panel(title: str, curves: dict[str, list[int]], decades: range) -> Iterator[str]:
    yield text(LEFT, TOP - 10, title, 'font-weight="bold" font-size="14"')
    yield from grid(decades)
    key_x = RIGHT
    for (name, samples), (colour, dashes) in reversed(list(zip(curves.items(), CURVES))):
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        points = " ".join(f"{x_of(late, decades):.1f},{y_of(share):.1f}"
                          for late, share in quantiles(samples))
        key_x -= 52 + 6.2 * len(name)
        yield f'<polyline points="{points}" {pen}/>'
        yield f'<path d="M{key_x:.1f} {TOP - 14}h22" {pen}/>'
        yield text(key_x + 28, TOP - 10, name)


def draw(panels: dict[str, dict[str, list[int]]]) -> str:
    drawn = [max(late, 1000) for curves in panels.values() for samples in curves.values()
             for late, _ in quantiles(samples)]
    decades = range(int(math.log10(min(drawn))), int(math.log10(max(drawn))) + 2)
    height = PANEL_HEIGHT * len(panels) + 10
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}"'
             f' viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12">',
             "<title>Distributions of lateness</title>",
             '<rect width="100%" height="100%" fill="white"/>']
    for index, (title, curves) in enumerate(panels.items()):
        parts += [f'<g transform="translate(0 {index * PANEL_HEIGHT})">',
                  *panel(title, curves, decades), "</g>"]
    parts.append(text((LEFT + RIGHT) / 2, height - 12,
                      "Lateness, and the share of fires that were no later. Left is better.",
                      'text-anchor="middle"'))
    return "\n".join(parts) + "\n</svg>\n"
