"""Runs rows of the benchmark, prints their table, and keeps it with the plot."""

import argparse
import os
import platform
import re
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import capacity
import plot
import punctuality
from rig import Failure, Rig, require, run
from table import HEADER

ROWS = {
    "lateness": punctuality.lateness,
    "loaded": punctuality.loaded,
    "script": punctuality.script,
    "idle": punctuality.idle,
    "drift": punctuality.drift,
    "set": capacity.setting,
    "shell": capacity.shell,
    "million": capacity.million,
    "memory": capacity.memory,
    "readers": capacity.readers,
    "listing": capacity.listing,
    "day": punctuality.day,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in "--alarmfs", "--programs", "--results":
        parser.add_argument(option, type=Path, required=True)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    arguments = parser.parse_args()
    for row in arguments.rows:
        require(row in ROWS, f"there is no row '{row}'; choose from: {' '.join(ROWS)}")
    require(0 < arguments.scale <= 10, "SCALE must be above 0 and at most 10, such as 0.1")
    require(os.access(arguments.alarmfs, os.X_OK), f"{arguments.alarmfs} is not a program")
    return arguments


def describe_machine(rig: Rig) -> str:
    disk = run("findmnt", "-n", "-o", "FSTYPE", "-T", rig.scratch).split()[-1]
    require(disk not in ("tmpfs", "ramfs"), f"{rig.scratch} is in memory; put BUILD on a disk")
    processor = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", processor, re.MULTILINE)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{run(rig.alarmfs, '--version').splitlines()[0]} on {len(os.sched_getaffinity(0))}"
            f" {'virtual ' if ' hypervisor' in processor else ''}CPUs"
            f" ({model[1] if model else platform.machine()}), {memory:.0f} GiB,"
            f" Linux {platform.release()}, with the state directory on {disk}."
            f" Load average at the start: {os.getloadavg()[0]:.2f}.")


def measure(rig: Rig) -> str:
    lines = [describe_machine(rig), "", HEADER]
    print(*lines, sep="\n", flush=True)
    for name in rig.rows:
        for line in ROWS[name](rig):
            lines.append(line.markdown())
            print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def main() -> None:
    arguments = parse_arguments()
    results = arguments.results
    results.mkdir(parents=True, exist_ok=True)
    os.environ["LC_ALL"] = "C"
    os.environ["PATH"] += ":/usr/sbin"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=results) as scratch:
        rig = Rig(arguments.alarmfs, arguments.programs, Path(scratch), arguments.scale,
                  [row for row in ROWS if row in arguments.rows])
        (results / "table.md").write_text(measure(rig), encoding="utf-8")
    if rig.plots:
        (results / "lateness.svg").write_text(plot.draw(rig.plots), encoding="utf-8")
    if rig.rows == list(ROWS) and rig.scale == 1:
        (results / "full").mkdir(exist_ok=True)
        for name in "table.md", "lateness.svg":
            shutil.copy(results / name, results / "full")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"bench: {failure}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
