"""The rows on when alarms fire, and on when the daemon and the machine wake."""

import subprocess
import time
from collections.abc import Iterator
from statistics import fmean, median

from rig import Rig, require, started
from table import Line, compare, count, duration, figure, versus

DRIFT_LIMIT = 250_000  # nanoseconds: what the jitter of a shell's wakeups can pass for


def cpu_for_each_fire(rig: Rig, spin: str) -> float:
    with rig.daemon(config=f"spin = {spin}") as daemon:
        before, _ = daemon.usage()
        with rig.meanwhile("series", daemon.alarms / "series", 10_000) as fires:
            time.sleep(rig.scaled(300, 30) / 100)
        return (daemon.usage()[0] - before) / len(fires)


def lateness(rig: Rig) -> Iterator[Line]:
    with rig.daemon(config="spin = 100us") as spinning, rig.daemon(config="spin = 0") as plain:
        floor, ours, unspun = rig.measure("lateness", rig.scaled(2000, 20), "timerfd",
                                          spinning.alarms / "one", plain.alarms / "one")
    rig.plots["A C program"] = {"alarmfs": ours, "timerfd": floor, "alarmfs, spin = 0": unspun}
    yield from compare("lateness", ours, "timerfd", floor, median=2, p99=None)
    yield from compare("lateness with `spin = 0`", unspun, "timerfd", floor, median=None)
    yield versus("daemon CPU time for each fire, `spin = 100us`", cpu_for_each_fire(rig, "100us"),
                 "`spin = 0`", cpu_for_each_fire(rig, "0"))


def script(rig: Rig) -> Iterator[Line]:
    with rig.daemon() as daemon:
        ours, sleeps = rig.script("lateness", daemon.alarms / "one", rig.scaled(280, 40))
    rig.plots["A bash script"] = {"read < NAME": ours, "sleep": sleeps}
    yield versus("lateness in a script, median", median(ours), "`sleep`",
                 median(sleeps)).aim("≤ 1/10", 10 * median(ours) <= median(sleeps))


def idle(rig: Rig) -> Iterator[Line]:
    seconds = rig.scaled(60)
    with rig.daemon(1000) as daemon:
        for kind in (daemon.mount / "time").iterdir():
            (daemon.mount / kind.name / "later").write_text("+1h\n")
        (daemon.alarms / "unread").write_text("every 1s\n")
        with started("cat", daemon.alarms / "later", stdout=subprocess.DEVNULL) as reader:
            time.sleep(3)
            _, before = daemon.usage()
            time.sleep(seconds)
            wakeups = daemon.usage()[1] - before
            require(reader.poll() is None, "the reader did not wait")
    yield Line(f"wakeups of the supervisor and server in {seconds} idle seconds",
               count(wakeups)).aim("0", wakeups == 0)


def drift(rig: Rig) -> Iterator[Line]:
    periods = rig.scaled(1000, 50)
    tenth = periods // 10
    with rig.daemon() as daemon:
        ours, theirs = ((median(ends[-tenth:]) - median(ends[:tenth])) * periods / (periods - tenth)
                        for ends in rig.script("drift", daemon.alarms / "beat", periods))
    yield Line(f"drift over {periods:,} periods of 10 ms", duration(ours), "a `sleep` loop",
               duration(theirs)).aim(f"none (± {duration(DRIFT_LIMIT)})", abs(ours) <= DRIFT_LIMIT)


def day(rig: Rig) -> Iterator[Line]:
    ours, exact, android, least = rig.measure("day", rig.scaled(100))
    measure = "wakeups in a day of 50 windowed series"
    yield versus(measure, fmean(ours), "the minimum", fmean(least),
                 show=figure).aim("the minimum", ours == least)
    yield versus(measure, fmean(ours), "Android's batching", fmean(android), show=figure)
    yield versus(measure, fmean(ours), "exact alarms", fmean(exact), show=figure)


ROWS = {"lateness": lateness, "script": script, "idle": idle, "drift": drift, "day": day}
