"""The rows on the supervisor, and on replacing the server."""

import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from rig import Rig, require
from table import Line, duration, figure

DELAY_LIMIT = 50_000_000


def takeover(rig: Rig) -> Iterator[Line]:
    with rig.daemon(alarms=1000) as daemon:
        for name, number in ("a kill", signal.SIGKILL), ("SIGUSR2", signal.SIGUSR2):
            delays = []
            for _ in range(rig.scaled(20, least=5)):
                server = daemon.server
                with rig.meanwhile("series", daemon.alarms / "series", 1000) as lateness:
                    time.sleep(0.15)
                    os.kill(server if number == signal.SIGKILL else daemon.pid, number)
                    time.sleep(0.15)
                require(daemon.server != server, "the server was not replaced")
                delays.append(max(lateness))
            yield Line(f"the latest fire at {name}, 1,000 alarms, worst",
                       duration(max(delays))).aim("≤ 50 ms", max(delays) <= DELAY_LIMIT)

        process = Path("/proc", str(daemon.pid))
        private = sum(int(line.split()[1]) * 1024 for line in
                      (process / "smaps_rollup").read_text().splitlines() if line.startswith("Private"))
        yield Line("memory that only the supervisor uses",
                   figure(private / 1e6, "MB")).aim("≤ 1 MB", private <= 1e6)


ROWS = {"takeover": takeover}
