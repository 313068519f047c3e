"""Starts and stops what is measured, and runs the measuring programs."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

TIME_LIMIT = 600  # seconds, for any one program

Word = str | int | Path
Columns = list[list[int]]


class Failure(Exception):
    """Something went wrong that would make a figure untrue."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise Failure(what)


def run(*words: Word, stdin: str = "") -> str:
    done = subprocess.run([str(word) for word in words], input=stdin, text=True,
                          capture_output=True, timeout=TIME_LIMIT, check=False)
    require(done.returncode == 0, f"{words[0]} exited with {done.returncode}: {done.stderr}")
    return done.stdout


def columns(text: str) -> Columns:
    return [[int(word) for word in column] for column in zip(*map(str.split, text.splitlines()))]


@contextmanager
def started(*words: Word, **streams: int) -> Iterator[subprocess.Popen[str]]:
    """A process that is ended with the block."""
    with subprocess.Popen([str(word) for word in words], text=True, **streams) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(TIME_LIMIT)
            finally:
                process.kill()


@contextmanager
def serving(*words: Word) -> Iterator[int]:
    """A file system in the foreground, from its "ready on" to a clean exit. Gives its pid."""
    with started(*words, stderr=subprocess.PIPE) as process:
        said = ""
        while "ready on" not in said:
            line = process.stderr.readline()
            require(line, f"{words[0]} did not start: {said}")
            said += line
        yield process.pid
        process.terminate()
        said += process.communicate(timeout=TIME_LIMIT)[1]
        require(process.returncode == 0, f"{words[0]} exited with {process.returncode}: {said}")


@dataclass
class Daemon:
    pid: int
    mount: Path

    @property
    def alarms(self) -> Path:
        return self.mount / "rtc"

    @property
    def prefix(self) -> Path:
        """Alarms that were there at the start are named by this and a number, from 0."""
        return self.alarms / "a"

    def status(self) -> dict[str, str]:
        return dict(line.split("=", 1) for line in (self.mount / "status").read_text().splitlines())

    @property
    def server(self) -> int:
        """The process that holds the alarms. `pid` is its supervisor."""
        return int(self.status().get("server_pid", self.pid))

    def resident(self, pid: int = 0) -> int:
        """Of the server, or of the process that is named."""
        pages = int(Path(f"/proc/{pid or self.server}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE")

    def tasks(self) -> list[Path]:
        """Each thread of the supervisor and of all that descends from it. The mount is not used."""
        pids, tasks = [self.pid], []
        for pid in pids:
            tasks += Path(f"/proc/{pid}/task").iterdir()
            children = subprocess.run(["ps", "-o", "pid=", "--ppid", str(pid)], text=True,
                                      capture_output=True, check=False)
            pids += map(int, children.stdout.split())
        return tasks

    def usage(self) -> tuple[int, int]:
        """Nanoseconds on a CPU, and the number of times on one, over all tasks."""
        time_on, _, times_on = columns("".join((task / "schedstat").read_text()
                                               for task in self.tasks()))
        require(sum(times_on), "this kernel keeps no scheduler statistics (CONFIG_SCHED_INFO)")
        return sum(time_on), sum(times_on)


@dataclass
class Rig:
    alarmfs: Path
    programs: Path
    scratch: Path
    scale: float
    # Panels for the plot: a title, then a curve's name, then nanoseconds.
    plots: dict[str, dict[str, list[int]]] = field(default_factory=dict)

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(count * self.scale))

    def measure(self, program: str, *words: Word) -> Columns:
        return columns(run(self.programs / program, *words))

    def script(self, *words: Word) -> Columns:
        """Runs script.bash, and gives nanoseconds."""
        printed = columns(run("bash", Path(__file__).with_name("script.bash"), *words))
        return [[1000 * value for value in column] for column in printed]

    @contextmanager
    def meanwhile(self, program: str, *words: Word) -> Iterator[list[int]]:
        """Runs a program during the block. The list holds what it printed once the block ends."""
        printed: list[int] = []
        with tempfile.TemporaryFile("w+", dir="/dev/shm") as output, \
                started(self.programs / program, *words,
                        stdin=subprocess.PIPE, stdout=output.fileno()) as process:
            yield printed
            process.stdin.close()
            require(process.wait(TIME_LIMIT) == 0, f"{program} failed")
            output.seek(0)
            printed.extend(map(int, output))

    @contextmanager
    def daemon(self, alarms: int = 0, config: str = "") -> Iterator[Daemon]:
        """A daemon of its own, with this many alarms armed for 1 to 30 days ahead."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            home = Path(name)
            if alarms:
                shutil.copytree(self.filled_state(alarms), home / "state")
                run("sync", home / "state/alarms.db")
            with self.daemon_in(home, config) as daemon:
                require(daemon.status()["alarms"] == str(alarms), "alarms were lost at the start")
                yield daemon

    @contextmanager
    def daemon_in(self, home: Path, config: str) -> Iterator[Daemon]:
        (home / "config").write_text(f"rtc = none\nlogind = no\n{config}\n")
        with serving(self.alarmfs, "-f", "-c", home / "config", "--state-dir", home / "state",
                     home / "mount") as pid:
            daemon = Daemon(pid, home / "mount")
            yield daemon
            status = daemon.status()
            require(status["store"] == "ok", f"storage failed: {status['store_problem']}")
            require(status["freeze_guard"] == "yes",
                    f"no freeze guard: {status['freeze_guard_problem']}")

    def filled_state(self, alarms: int) -> Path:
        """A state directory with copies of a row that the daemon itself stored."""
        home = self.scratch / f"filled-{alarms}"
        if home.exists():
            return home / "state"
        home.mkdir()
        with self.daemon_in(home, "") as daemon:
            (daemon.alarms / "a0").write_text("+1d\n")
        with closing(sqlite3.connect(home / "state/alarms.db")) as database, database:
            changed = {"id": "id + n", "checksum": "NULL", "name": "'a' || n",
                       "due": "due + n * 2654435761 % (29 * 86400 * 1000) * 1000000"}
            values = ", ".join(changed.get(column[1], f'"{column[1]}"')
                               for column in database.execute("PRAGMA table_info(alarm)"))
            database.execute(
                "INSERT INTO alarm WITH RECURSIVE numbers(n) AS"
                " (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?)"
                f" SELECT {values} FROM (SELECT * FROM alarm LIMIT 1) CROSS JOIN numbers", [alarms])
        return home / "state"

    @contextmanager
    def nullfs(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as mount, \
                serving(self.programs / "nullfs", mount):
            yield Path(mount)
