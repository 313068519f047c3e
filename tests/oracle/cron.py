#!/usr/bin/python3
"""Compares generated cron lines with croniter and with cron's own rule. Usage: cron.py ALARMFS ZONE

croniter reads the fields and gives local times with no zone. The manual's daylight-saving rules
turn those into instants. Where a day field is a star with a step, or a range that covers every
day, croniter's rule for days differs from cron's, and cron's is applied here.
"""

import itertools
import os
import random
import subprocess
import sys
from datetime import datetime, timedelta
from typing import Iterator
from zoneinfo import ZoneInfo

from croniter import croniter

CASES = 120
TIMES = 8
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
WEEKDAYS = "sun mon tue wed thu fri sat".split()
WORDS = "@hourly @daily @midnight @weekly @monthly @yearly @annually".split()


def item(draw: random.Random, low: int, high: int, names: list[str]) -> str:
    first = draw.randint(low, high - 1)
    last = draw.randint(first + 1, high)
    if names and draw.random() < 0.4 and last - low < len(names):
        return draw.choice([names[first - low].upper(), f"{names[first - low]}-{names[last - low]}"])
    step = draw.randint(2, 5)
    return draw.choice([f"{last}", f"{first:02}", f"{first}-{last}", f"{first}-{last}/{step}"])


def field(draw: random.Random, low: int, high: int, stars: float, names: list[str]) -> str:
    if draw.random() < stars:
        return draw.choice(["*", "*", f"*/{draw.randint(2, 6)}"])
    return ",".join(item(draw, low, high, names) for _ in range(draw.randint(1, 2)))


def line(draw: random.Random) -> str:
    if draw.random() < 0.08:
        return draw.choice(WORDS)
    return " ".join(
        [
            field(draw, 0, 59, 0.1, []),
            field(draw, 0, draw.choice([3, 23]), 0.3, []),
            field(draw, 1, 28, 0.6, []),
            field(draw, 1, 12, 0.8, MONTHS),
            field(draw, 0, 7, 0.6, WEEKDAYS),
        ]
    )


def by_crons_rule(text: str, start: datetime) -> Iterator[datetime]:
    fields = text.split()
    minutes, hours, dates, months, weekdays = croniter(text).expanded
    combine = all if fields[2][0] == "*" or fields[4][0] == "*" else any
    for count in itertools.count():
        day = start + timedelta(days=count)
        day_matches = combine([has(dates, day.day), has(weekdays, day.isoweekday() % 7)])
        if day_matches and has(months, day.month):
            for hour, minute in itertools.product(range(24), range(60)):
                if has(hours, hour) and has(minutes, minute):
                    yield day.replace(hour=hour, minute=minute, second=0)


def has(values: list[int | str], value: int) -> bool:
    return values == ["*"] or value in values


def local_times(text: str, start: datetime) -> Iterator[datetime]:
    days = text.split()[2::2]
    covers_all = len(days) == 2 and "*" not in days and ["*"] in croniter(text).expanded[2::2]
    if covers_all or any(day.startswith("*/") for day in days):
        return by_crons_rule(text, start)
    times: Iterator[datetime] = croniter(text, start).all_next(datetime)
    return times


def expected(text: str, zone: ZoneInfo, now: int) -> list[int]:
    hours = croniter(text).expanded[1]
    every_hour = hours == ["*"] or len(hours) == 24
    start = datetime.fromtimestamp(now, zone).replace(tzinfo=None) - timedelta(hours=3)
    instants: set[int] = set()
    for local in local_times(text, start):
        passes = [int(local.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1)]
        if len(instants) >= TIMES and min(passes) > sorted(instants)[TIMES - 1] + 7200:
            break
        if not every_hour:
            passes = passes[:1]
        elif passes[0] > passes[1]:
            passes = []  # the clocks skip it
        instants.update(instant for instant in passes if instant > now)
    return sorted(instants)[:TIMES]


def changes(zone: ZoneInfo) -> list[int]:
    """The hours of 2027 in which the zone's offset changes, and its first hour."""
    hours = range(1798761600, 1830297600, 3600)
    offsets = [datetime.fromtimestamp(hour, zone).utcoffset() for hour in hours]
    return [hour for i, hour in enumerate(hours) if i == 0 or offsets[i] != offsets[i - 1]]


def main(alarmfs: str, name: str) -> int:
    draw, zone, failures = random.Random(name), ZoneInfo(name), 0
    near = changes(zone)
    for _ in range(CASES):
        text = line(draw)
        now = draw.choice(near) - draw.randint(0, draw.choice([7200, 86400, 9000000]))
        command = [alarmfs, "--explain", text, "--from", f"@{now}", "--count", str(TIMES)]
        output = subprocess.run(
            command, env={**os.environ, "TZ": name}, stdout=subprocess.PIPE, text=True, check=False
        ).stdout
        actual = [int(row.split()[0]) for row in output.splitlines()]
        wanted = expected(text, zone, now)
        if actual != wanted:
            print(f"'{text}' from @{now} in {name}: {actual}, not {wanted}")
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
