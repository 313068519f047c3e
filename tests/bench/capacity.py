"""The rows on what an alarm costs to set and to keep."""

from collections.abc import Iterator

from rig import Rig, require
from table import Line, compare, figure


def setting(rig: Rig) -> Iterator[Line]:
    with rig.daemon() as daemon, rig.nullfs() as null:
        for measure, operation, calls, limit in (
                ("one set after a pause", "lone-set", rig.scaled(500, 50), 2),
                ("a set in a tight loop", "set", rig.scaled(10_000, 100), None)):
            ours, floor = rig.measure("calls", operation, calls, 1, daemon.prefix, 1, null / "a", 1)
            yield from compare(measure, ours, "do-nothing FUSE", floor, median=limit)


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


ROWS = {"set": setting, "memory": memory}
