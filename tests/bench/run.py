"""Runs rows of the benchmark, prints their table, and keeps it with the plot."""

import argparse
import importlib
import os
import platform
import re
import signal
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import plot
from rig import Failure, Rig, require, run
from table import HEADER, Line, markdown


def find_rows() -> dict[str, Callable[[Rig], Iterator[Line]]]:
    """Each module here that has a dictionary called ROWS adds those."""
    names = ["punctuality", "capacity"]
    names += sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - {*names, "run"})
    return {row: function for name in names
            for row, function in getattr(importlib.import_module(name), "ROWS", {}).items()}


ROWS = find_rows()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in "--alarmfs", "--programs", "--results":
        parser.add_argument(option, type=Path, required=True)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    arguments = parser.parse_args()
    for row in arguments.rows:
        require(row in ROWS, f"there is no row '{row}'; choose from: {' '.join(ROWS)}")
    require(0 < arguments.scale <= 10, "SCALE must be above 0 and at most 10, such as 0.1")
    require(arguments.runs > 0, "RUNS must be at least 1")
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


def measure(rig: Rig, rows: list[str], runs: int) -> str:
    """Goes through all the rows for each run, so that a row's runs are minutes apart."""
    heading = (f"{'One run' if runs == 1 else f'The median and range of {runs} runs'}"
               f"{'' if rig.scale == 1 else f' at `SCALE={rig.scale:g}`'}: {describe_machine(rig)}")
    taken: dict[tuple[str, int], list[Line]] = defaultdict(list)
    print(heading, "", HEADER, sep="\n", flush=True)
    for _ in range(runs):
        for row in rows:
            for index, line in enumerate(ROWS[row](rig)):
                taken[row, index].append(line)
                print(markdown(row, [line]), flush=True)
    table = [HEADER, *(markdown(row, lines) for (row, _), lines in taken.items())]
    if runs > 1:
        print("", *table, sep="\n")
    return "\n".join([heading, "", *table]) + "\n"


def main() -> None:
    arguments = parse_arguments()
    results = arguments.results
    results.mkdir(parents=True, exist_ok=True)
    for name in "table.md", "lateness.svg":
        (results / name).unlink(missing_ok=True)
    os.environ["LC_ALL"] = "C"
    os.environ["PATH"] += ":/usr/sbin"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=results) as scratch:
        rig = Rig(arguments.alarmfs, arguments.programs, Path(scratch), arguments.scale)
        rows = [row for row in ROWS if row in arguments.rows]
        (results / "table.md").write_text(measure(rig, rows, arguments.runs), encoding="utf-8")
    if rig.plots:
        (results / "lateness.svg").write_text(plot.draw(rig.plots), encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"bench: {failure}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
