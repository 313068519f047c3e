"""The rows on what one user, within the limits, can do to another's fires.

Run as a program, with a mount and the name of a load, this is that user.
"""

import os
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

from rig import Rig, require, started
from table import Line, duration, p99

USER = 61001
LIMIT = 25_000_000  # nanoseconds
# The costliest lines that a search has found, in a zone with daylight saving.
COSTLY_LINES = Path(__file__).with_name("costly-lines").read_text().splitlines(keepends=True)
COSTLY_ZONE = "America/New_York"


def write(name: str, line: str, flush: bool = False) -> None:
    with open(name, "wb", buffering=0) as file:
        file.write(line.encode())
        if flush:
            os.fsync(file.fileno())


def begin() -> None:
    print("begun", flush=True)


def set_series() -> None:
    for number in range(10_000):
        write(f"rtc/s{number}", "every 10ms\n")


def watch_series() -> None:
    set_series()
    events = os.open("events", os.O_RDONLY)
    begin()
    while os.read(events, 65536):
        pass


def open_events() -> None:
    set_series()
    begin()
    while True:
        for events in [os.open("events", os.O_RDONLY) for _ in range(4000)]:
            os.close(events)


def write_and_flush() -> None:
    go = threading.Event()

    def writer(number: int) -> None:
        go.wait()
        while True:
            write(f"rtc/w{number}", "+1h\n", flush=True)

    for number in range(2000):
        threading.Thread(target=writer, args=[number]).start()
    go.set()
    begin()


def read_in_crowd() -> None:
    def reader() -> None:
        while True:
            series = os.open("rtc/crowd", os.O_RDONLY)
            os.read(series, 256)
            os.close(series)

    write("rtc/crowd", "+1h\n")
    for _ in range(1000):
        threading.Thread(target=reader).start()
    write("rtc/crowd", "every 103ms\n")
    begin()


def list_directory() -> None:
    begin()
    while True:
        os.listdir("rtc")


def list_as_root() -> None:
    begin()
    while True:
        with open("list", "rb") as listing:
            while listing.read(65536):
                pass


def write_costly(threads: int = 1) -> None:
    def writer(number: int) -> None:
        with open(f"rtc/c{number}", "wb", buffering=0) as file:
            while True:
                for line in COSTLY_LINES:
                    file.write(line.encode())

    for number in range(threads):
        threading.Thread(target=writer, args=[number]).start()
    begin()


def write_costly_in_threads() -> None:
    write_costly(6)


def write_costly_in_crowd() -> None:
    write_costly(200)


def watch_costly() -> None:
    """Each of these counts 57 years of occurrences whenever it is brought up to date."""
    joined = "@1 " + COSTLY_LINES[0].split(" ", 1)[1].replace(" count=1000000000", "")
    for number in range(10_000):
        write(f"rtc/c{number}", joined if number < 300 else "@1 every *:*:0/2 stale=230y\n")
    events = os.open("events", os.O_RDONLY)
    begin()
    while os.read(events, 65536):
        with open("list", "rb") as listing:
            listing.read()


# What the line is called, the load, and how many alarms of others the daemon has.
LOADS = (
    ("10,000 series of 10 ms, and `events` being read", watch_series, 0),
    ("the same series, and 4,000 `events` being opened", open_events, 0),
    ("2,000 threads that write and fsync", write_and_flush, 0),
    ("`ls` of a million alarms of another user", list_directory, 1_000_000),
    ("root's `list` of a million alarms", list_as_root, 1_000_000),
)


COSTLY_LOADS = (
    ("a user who writes the costliest lines", write_costly),
    ("the same from 6 threads", write_costly_in_threads),
    ("the same from 200 threads", write_costly_in_crowd),
    ("10,000 of the costliest series, with `events` and `list` being read", watch_costly),
)


def lateness_beside(rig: Rig, name: str, load: Callable[[], None], alarms: int = 0) -> Line:
    with rig.daemon(alarms, "hold = 0") as busy, rig.daemon(config="hold = 0") as quiet, \
            started(sys.executable, "-B", __file__, busy.mount, load.__name__,
                    stdout=subprocess.PIPE) as user:
        require(user.stdout.readline(), f"{load.__name__} did not start")
        ours, theirs = [], []
        for _ in range(rig.scaled(12, least=2)):
            for daemon, samples in (busy, ours), (quiet, theirs):
                with rig.meanwhile("series", daemon.mount / "rtc_wakeup/series", 5000) as late:
                    time.sleep(0.6)
                samples += late
        require(user.poll() is None, f"{load.__name__} ended early")
    return Line(f"p99 lateness beside {name}", duration(p99(ours)), "another daemon meanwhile",
                duration(p99(theirs))).aim("≤ 25 ms", p99(ours) <= LIMIT)


def fairness(rig: Rig) -> Iterator[Line]:
    for name, load, alarms in LOADS:
        yield lateness_beside(rig, name, load, alarms)


def crowd(rig: Rig) -> Iterator[Line]:
    yield lateness_beside(rig, "1,000 threads that read one series of 103 ms", read_in_crowd)


def costly(rig: Rig) -> Iterator[Line]:
    with mock.patch.dict(os.environ, TZ=COSTLY_ZONE):
        for name, load in COSTLY_LOADS:
            yield lateness_beside(rig, name, load)


ROWS = {"fairness": fairness, "crowd": crowd, "costly": costly}

if __name__ == "__main__":
    # Another user has a session of their own, by which the kernel shares out the processors.
    os.setsid()
    os.chdir(sys.argv[1])
    resource.setrlimit(resource.RLIMIT_NOFILE, (8192, 8192))
    threading.excepthook = lambda _: os._exit(1)
    if not sys.argv[2].endswith("_as_root"):
        os.setgroups([])
        os.setgid(USER)
        os.setuid(USER)
    globals()[sys.argv[2]]()
