"""The rows on what requests cost, and on how that grows with alarms and readers."""

import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from rig import Daemon, Rig, private_atd, require, run
from table import Line, compare, figure, versus

SERIES_PERIOD = 5_000_000  # nanoseconds


def setting(rig: Rig) -> Iterator[Line]:
    calls = rig.scaled(10_000, 100)
    with rig.daemon() as daemon, rig.nullfs("least") as null, rig.nullfs("same") as twin:
        for measure, operation, count, prefix, names in (
                ("setting an alarm", "set", calls, "a", 1),
                ("setting a new alarm", "set", calls, "new", calls),
                ("setting an alarm after a pause", "lone-set", max(50, calls // 20), "a", 1)):
            places = [word for place in (daemon.alarms, null, twin)
                      for word in (place / prefix, names)]
            ours, floor, same = rig.measure("calls", operation, count, 1, *places)
            yield from compare(measure, ours, "do-nothing FUSE", floor, median=1.5, mean=None,
                               worst=None)
            yield from compare(measure, ours, "one with the same requests", same, median=1.2)


def shell(rig: Rig) -> Iterator[Line]:
    with rig.daemon() as daemon, rig.nullfs("least") as null, private_atd():
        blocks = [rig.script("set", daemon.alarms / "one", 20) + rig.script("set", null / "a", 20)
                  for _ in range(rig.scaled(10))]
    ours, at, floor, at_again = (sum(column, []) for column in zip(*blocks))
    theirs = median(at + at_again)
    yield versus("setting from a shell, median", median(ours), "`at`",
                 theirs).aim("≤ 1/20", 20 * median(ours) <= theirs)
    yield versus("the same on the do-nothing FUSE", median(floor), "`at`", theirs)


def million(rig: Rig) -> Iterator[Line]:
    many, few = rig.scaled(1_000_000, 1000), 1000
    ours, theirs = defaultdict(list), defaultdict(list)
    with rig.daemon(many) as large, rig.daemon(few) as small:
        for seed in range(1, 1 + rig.scaled(20)):
            large.forget()
            small.forget()
            for operation in "lookup", "cancel", "set":
                took = rig.measure("calls", operation, few // 2, seed,
                                   large.prefix, many, small.prefix, few)
                ours[operation] += took[0]
                theirs[operation] += took[1]
    for operation in "set", "cancel", "lookup":
        yield from compare(f"{operation} with {many:,} alarms", ours[operation], f"with {few:,}",
                           theirs[operation], median=1.5, mean=None)


def memory_for_each(measure: str, growth: int, alarms: int) -> Line:
    return Line(f"resident for each of {alarms:,} alarms, {measure}",
                figure(growth / alarms, "B")).aim("≤ 400 B", growth <= 400 * alarms)


def memory(rig: Rig) -> Iterator[Line]:
    stored, written = rig.scaled(1_000_000, 1000), rig.scaled(100_000, 1000)
    with rig.daemon() as daemon:
        empty = daemon.resident()
        yield Line("resident when empty", figure(empty / 1e6, "MB")).aim("≤ 6 MB", empty <= 6e6)
        rig.measure("calls", "set", written, 1, daemon.prefix, written)
        require(daemon.status()["alarms"] == str(written), "not every alarm was made")
        yield memory_for_each("set through the mount", daemon.resident() - empty, written)
    with rig.daemon(stored) as daemon:
        yield memory_for_each("loaded at start-up", daemon.resident() - empty, stored)


def readers(rig: Rig) -> Iterator[Line]:
    count = rig.scaled(5000, 100)
    edge = count // 50
    first, last, spans = [], [], defaultdict(list)
    for _ in range(rig.scaled(3)):
        with rig.daemon() as daemon:
            parked, returned = rig.measure("crowd", count, daemon.alarms / "one")
        first += parked[:edge]
        last += parked[-edge:]
        spans["alarm"].append(max(returned))
        for pipe in "pipe-write", "pipe-close":
            spans[pipe].append(max(rig.measure("crowd", count, pipe)[1]))
    for pipe, beside in ("pipe-write", "a pipe, written to"), ("pipe-close", "a pipe, closed"):
        yield versus(f"one fire to {count:,} readers", median(spans["alarm"]), beside,
                     median(spans[pipe]), 2)
    yield from compare(f"parking the last {edge} of {count:,} readers", last, f"the first {edge}",
                       first, median=2, mean=None)


def time_listing(daemon: Daemon, command: str, alarms: int) -> int:
    words = (("cat", daemon.mount / "list") if command == "list"
             else (*command.split(), daemon.alarms))
    start = time.monotonic_ns()
    lines = int(run("bash", "-o", "pipefail", "-c", '"$@" | wc -l', "bash", *words))
    require(lines >= alarms, f"{command} gave {lines} lines for {alarms} alarms")
    return time.monotonic_ns() - start


def fires_during_listings(rig: Rig, alarms: int) -> Iterator[Line]:
    period = SERIES_PERIOD // 1000
    with rig.daemon(alarms) as listed, rig.daemon() as other:
        for command in "list", "ls":
            with rig.meanwhile("series", listed.mount / "rtc/series", period) as ours, \
                    rig.meanwhile("series", other.alarms / "series", period) as theirs:
                time.sleep(0.15)
                time_listing(listed, command, alarms)
                time.sleep(0.05)
            typical, tail, worst = compare(f"lateness during `{command}` of {alarms:,}", ours,
                                           "another daemon meanwhile", theirs,
                                           median=None, p99=None, worst=None)
            yield from (typical, tail)
            yield worst.aim("≤ 5 ms more", max(ours) <= max(theirs) + SERIES_PERIOD)


def listing(rig: Rig) -> Iterator[Line]:
    many = rig.scaled(1_000_000, 1000)
    few = many // 10
    took = defaultdict(list)
    for _ in range(rig.scaled(7)):
        for alarms in many, few:
            with rig.daemon(alarms) as daemon:
                took["start-up", alarms].append(daemon.start_time)
                for command in "list", "ls", "ls -U":
                    took[f"`{command}`", alarms].append(time_listing(daemon, command, alarms))
    for measure in "`ls`", "`ls -U`", "`list`", "start-up":
        yield versus(f"{measure} with {many:,} alarms", median(took[measure, many]),
                     f"with {few:,}", median(took[measure, few]), 12)
    yield from fires_during_listings(rig, many)


ROWS = {"set": setting, "shell": shell, "million": million, "memory": memory, "readers": readers,
        "listing": listing}
