"""The rows on what one user, within the limits, can do to another's fires.

Run as a program, with a mount and the name of a load, this is that user.
"""

import os
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

from rig import Daemon, Rig, require, started
from table import Line, duration, p99

USER = 61001
ALLOWANCE = 2_000_000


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


def list_directory() -> None:
    begin()
    while True:
        os.listdir("rtc")


def burn() -> None:
    begin()
    while True:
        pass


# What the line is called, the load, and how many alarms of others the daemon has.
LOADS = (
    ("10,000 series of 10 ms, and `events` being read", watch_series, 0),
    ("the same series, and 4,000 `events` being opened", open_events, 0),
    ("2,000 threads that write and fsync", write_and_flush, 0),
    ("`ls` of a million alarms of another user", list_directory, 1_000_000),
)


def lateness(rig: Rig, daemon: Daemon, load: str) -> float:
    with started(sys.executable, "-B", __file__, daemon.mount, load, stdout=subprocess.PIPE) as user:
        require(user.stdout.readline(), f"{load} did not start")
        with rig.meanwhile("series", daemon.mount / "rtc_wakeup/series", 5000) as samples:
            time.sleep(rig.scaled(6, least=2))
        require(user.poll() is None, f"{load} ended early")
    return p99(samples)


def fairness(rig: Rig) -> Iterator[Line]:
    # A load keeps two processes busy: its own, and the server.
    with rig.daemon(config="hold = 0") as daemon, started("sh", "-c", "while :; do :; done"):
        baseline = lateness(rig, daemon, burn.__name__)
    for name, load, alarms in LOADS:
        with rig.daemon(alarms, "hold = 0") as daemon:
            late = lateness(rig, daemon, load.__name__)
        yield Line(f"p99 lateness beside {name}", duration(late), "two busy processes",
                   duration(baseline)).aim("≤ 2 ms more", late - baseline <= ALLOWANCE)


ROWS = {"fairness": fairness}

if __name__ == "__main__":
    # Another user has a session of their own, by which the kernel shares out the processors.
    os.setsid()
    os.chdir(sys.argv[1])
    resource.setrlimit(resource.RLIMIT_NOFILE, (8192, 8192))
    threading.excepthook = lambda _: os._exit(1)
    os.setgroups([])
    os.setgid(USER)
    os.setuid(USER)
    globals()[sys.argv[2]]()
