"""The rows on when alarms fire, and on when the daemon and the machine wake."""

import random
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import fmean, median

from rig import Rig, private_atd, require, run, started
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
    yield from compare("lateness", ours, "timerfd", floor, median=1.0, p99=1.5, mean=None)
    yield from compare("lateness with `spin = 0`", unspun, "timerfd", floor, median=None, p99=None)
    yield versus("daemon CPU time for each fire, `spin = 100us`", cpu_for_each_fire(rig, "100us"),
                 "`spin = 0`", cpu_for_each_fire(rig, "0"))


def loaded(rig: Rig) -> Iterator[Line]:
    alarms = rig.scaled(100_000, 100)
    with rig.daemon(alarms) as busy, rig.daemon() as quiet:
        start = time.monotonic()
        with rig.meanwhile("flood", busy.prefix, alarms) as sets:
            ours, theirs = rig.measure("lateness", rig.scaled(2000, 20),
                                       busy.alarms / "one", quiet.alarms / "one")
        rate = sets[0] / (time.monotonic() - start)
    rig.plots["Beside a busy writer"] = {
        f"{alarms:,} alarms and the writer": ours, "one alarm, same CPU load": theirs}
    yield from compare(f"lateness with {alarms:,} alarms and a writer", ours,
                       "one alarm, same CPU load", theirs, median=None, p99=2)
    yield Line("that writer's sets a second", figure(rate))


def at_lateness(rig: Rig) -> int:
    """atd runs jobs on whole minutes, so this takes up to a minute."""
    stamp = rig.scratch / "at-stamp"
    due = (int(time.time()) + 62) // 60 * 60
    with private_atd():
        run("at", "-M", "-t", time.strftime("%Y%m%d%H%M", time.localtime(due)),
            stdin=f"date +%s%N >'{stamp}'\n")
        time.sleep(due + 1 - time.time())
        while not (stamp.exists() and stamp.stat().st_size):
            require(time.time() < due + 90, "atd did not run the job")
            time.sleep(0.2)
    return int(stamp.read_text()) - due * 10**9


@contextmanager
def idle_watch(rig: Rig) -> Iterator[list[Line]]:
    """Counts an idle daemon's wakeups over the block, and for a minute at least."""
    lines: list[Line] = []
    with rig.daemon(1000) as daemon:
        for kind in (daemon.mount / "time").iterdir():
            (daemon.mount / kind.name / "later").write_text("+1h\n")
        (daemon.alarms / "unread").write_text("every 1s\n")
        with started("cat", daemon.alarms / "later", stdout=subprocess.DEVNULL) as reader:
            time.sleep(3)
            start, (_, before) = time.monotonic(), daemon.usage()
            yield lines
            time.sleep(max(0, start + rig.scaled(60) - time.monotonic()))
            wakeups = daemon.usage()[1] - before
            require(reader.poll() is None, "the reader did not wait")
            lines.append(Line(f"daemon wakeups in {time.monotonic() - start:.0f} idle seconds",
                              count(wakeups)).aim("0", wakeups == 0))


def script(rig: Rig) -> Iterator[Line]:
    """Also measures the `idle` row if that is asked for, so that the two share their minute."""
    ours, sleeps, snoozes = [], [], []
    phases = random.Random(1)
    with rig.daemon() as daemon:
        for _ in range(rig.scaled(7)):
            block = rig.script("lateness", daemon.alarms / "one", 40)
            ours += block[0]
            sleeps += block[1]
            time.sleep(phases.random())
            snoozes += rig.script("snooze")[0]
    with ExitStack() as stack:
        idle_lines = stack.enter_context(idle_watch(rig)) if "idle" in rig.rows else []
        job = at_lateness(rig)
    rig.plots["A bash script"] = {"read < NAME": ours, "sleep": sleeps}
    for beside, theirs in (("`sleep`", median(sleeps)), ("`snooze`", median(snoozes)),
                           ("`at`, one job", job)):
        yield versus("lateness in a script, median", median(ours), beside,
                     theirs).aim("the lowest", median(ours) < theirs)
    yield from idle_lines


def idle(rig: Rig) -> Iterator[Line]:
    if "script" not in rig.rows:
        with idle_watch(rig) as lines:
            pass
        yield from lines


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


ROWS = {"lateness": lateness, "loaded": loaded, "script": script, "idle": idle, "drift": drift,
        "day": day}
