"""The rows on what reaches the device."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rig import Daemon, Rig, require, run
from table import Line, count, figure

DAY = 86400
SECTOR = 512
PROGRESS_INTERVAL = 59  # seconds between the daemon's flushes of a series
BOOT_TYPES = "systemtime", "elapsed_realtime", "elapsed_realtime_wakeup"


@dataclass
class Disk:
    mount: Path
    device: str

    def counters(self) -> list[int]:
        return [int(word) for word in Path("/sys/block", self.device, "stat").read_text().split()]

    def written(self) -> int:
        """Bytes, with all that the kernel still had to write."""
        run("sync", "--file-system", self.mount)
        return self.counters()[6] * SECTOR

    def flushes(self) -> int:
        return self.counters()[15]


@contextmanager
def daemon_on_own_disk(rig: Rig) -> Iterator[tuple[Daemon, Disk]]:
    """The state directory is an ext4 with 4 kB blocks, on a loop device that nothing else uses."""
    with tempfile.TemporaryDirectory(dir=rig.scratch) as name:
        home = Path(name)
        (home / "state").mkdir()
        run("mkfs.ext4", "-q", "-b", 4096, "-E", "lazy_itable_init=0,lazy_journal_init=0",
            home / "image", "64M")
        run("mount", "--no-mtab", "-o", "loop", home / "image", home / "state")
        try:
            device = Path(run("findmnt", "-n", "-o", "SOURCE", home / "state").strip()).name
            with rig.daemon_in(home, "") as daemon:
                yield daemon, Disk(home / "state", device)
        finally:
            run("umount", "--no-mtab", "--lazy", home / "state")


def wear(rig: Rig) -> Iterator[Line]:
    periods = {"1 s": 1_000_000, "10 ms": 10_000}
    halves = 2 * rig.scaled(2)
    with ExitStack() as stack:
        disks = []
        for period in periods.values():
            daemon, disk = stack.enter_context(daemon_on_own_disk(rig))
            stack.enter_context(rig.meanwhile("series", daemon.alarms / "series", period))
            disks.append(disk)
        time.sleep(5)
        start, before = time.monotonic(), [disk.written() for disk in disks]
        # The kernel by default writes back every 30 s, whatever this machine's settings are.
        for half in range(1, halves + 1):
            time.sleep(max(0, start + half * PROGRESS_INTERVAL / 2 - time.monotonic()))
            after = [disk.written() for disk in disks]
        days = (time.monotonic() - start) / DAY
    for period, first, last in zip(periods, before, after):
        require(last > first, "the series never reached the device")
        megabytes = (last - first) / days / 1e6
        yield Line(f"written in a day for a series that is read every {period}",
                   figure(megabytes, "MB")).aim("≤ 50 MB", megabytes <= 50)


def flushes(rig: Rig) -> Iterator[Line]:
    sets = rig.scaled(1000, 100)
    with daemon_on_own_disk(rig) as (daemon, disk):
        disk.written()
        before = disk.flushes()
        for kind in BOOT_TYPES:
            rig.measure("calls", "set", sets, 1, daemon.mount / kind / "a", sets)
            for _ in range(sets // 10):
                (daemon.mount / kind / "soon").write_text("+1ms\n")
                (daemon.mount / kind / "soon").read_text()
        time.sleep(1.5)
        made = disk.flushes() - before
        (daemon.mount / "power_on/later").write_text("+1h\n")
        require(disk.flushes() > before + made, "this kernel does not count flushes")
    yield Line(f"flushes for {3 * sets:,} sets and {3 * (sets // 10):,} fires of types that a reboot"
               " discards", count(made)).aim("0", made == 0)


ROWS = {"wear": wear, "flushes": flushes}
