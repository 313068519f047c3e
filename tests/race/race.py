"""usage: race.py MOUNT DISK SEED OPERATIONS

Clients of three users do random operations on a few names, and each checks every result. Meanwhile
the server is killed and upgraded, DISK is frozen for moments, and root follows a series that must
get every period once. Only operations that succeed count. The seed fixes each client's choices, but
not how they interleave.
"""

import ctypes
import errno
import multiprocessing
import os
import random
import re
import select
import signal
import subprocess
import sys
import time
import traceback

USERS = (0, 61001, 61001, 61001, 61001, 61002)
WAKE_GROUP = 61100
CLOCKS = {"rtc": time.CLOCK_REALTIME, "power_on": time.CLOCK_REALTIME,
          "elapsed_realtime_wakeup": time.CLOCK_BOOTTIME}
NAMES = "abc"
PERIOD = 20_000_000
CLOSED = 999  # a descriptor that is never open

SCHEDULES = ("now", "+200us", "+1ms", "+3ms", "+1h", "@1", "every 1ms", "now every 2ms count=2",
             "+1ms every 1ms until +4ms", "every *:*:* and Mon 07:30", "every 02:00,14:00", "junk")
OPTIONS = ("then=remove", "then=remove", "then=sleep,remove", "stale=1us", "stale=2ms",
           "window=2ms", "hold=5ms", "lead=1ms", "random=1ms", "count=1", "label=some text")
COMMANDS = ("snooze 1ms", "dismiss", "skip", "pause", "resume", "hold", "cancel", "", "# nothing")
ATTRIBUTES = ("state", "due", "line", "left", "owner", "waiters", "warning", "then")
REPORTS = ("list", "stats", "next", "error", "status")
FIRE = re.compile(rb"(\d+)\.(\d{9}) ([1-9]\d*) \d+\.\d{9}( some text.*)?\n")

# What may come of losing a race, or of bad input. EIO and a dead mount are not among them.
EXPECTED = {errno.ENOENT, errno.EEXIST, errno.EACCES, errno.EPERM, errno.EINVAL, errno.EAGAIN,
            errno.ECANCELED, errno.ETIME, errno.ESTALE, errno.ENODATA, errno.EBADF, errno.ESPIPE,
            errno.EINTR, errno.EMSGSIZE}

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def slurp(name):
    with open(name, "rb") as file:
        return file.read()


def write(name, text):
    with open(name, "wb", buffering=0) as file:
        file.write(text.encode())


def due_of(line):
    fire = FIRE.fullmatch(line)
    assert fire, line
    return int(fire[1] + fire[2]), int(fire[3])


class Client:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.files = []  # descriptors, each with its type
        self.operations = [self.set] * 5 + [self.write, self.read, self.open, self.rename] * 3 + [
            self.unlink, self.close, self.chmod, self.touch, self.fsync, self.stat, self.attribute,
            self.report, self.poll, self.reopen, self.rewind]

    def path(self, kind=None):
        return f"{kind or self.pick(list(CLOCKS))}/{self.pick(NAMES)}"

    def line(self):
        if self.random.random() < 0.3:
            return self.pick(COMMANDS)
        options = sorted(self.random.sample(OPTIONS, self.random.randrange(3)), key=OPTIONS.index)
        return " ".join([self.pick(("", "", "ensure")), self.pick(SCHEDULES), *options])

    def text(self):
        return "\n".join(self.line() for _ in range(self.pick((1, 1, 1, 2)))) + self.pick(
            ("\n", "\n", ""))

    def file(self):
        return self.pick(self.files) if self.files else (CLOSED, "rtc")

    def set(self):
        write(self.path(), self.text())

    def open(self):
        path = self.path()
        flags = self.pick((os.O_RDONLY, os.O_RDWR, os.O_RDWR | os.O_CREAT, os.O_PATH,
                           os.O_RDWR | os.O_CREAT | os.O_EXCL, os.O_RDONLY | os.O_NONBLOCK,
                           os.O_WRONLY | os.O_CREAT | os.O_TRUNC))
        self.files.append((os.open(path, flags), path.split("/")[0]))
        if len(self.files) > 6:
            self.close()

    def reopen(self):
        file, kind = self.file()
        self.files.append((os.open(f"/proc/self/fd/{file}", os.O_RDWR), kind))
        self.close()

    def close(self):
        if self.files:
            os.close(self.files.pop(self.random.randrange(len(self.files)))[0])

    def write(self):
        os.write(self.file()[0], self.text().encode())

    def read(self):
        """Through libc, since Python would read again after the timer's signal."""
        file, kind = self.file()
        buffer = ctypes.create_string_buffer(256)
        signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
        try:
            size = checked(libc.read(file, buffer, len(buffer)))
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        if size:
            assert due_of(buffer.raw[:size])[0] <= time.clock_gettime_ns(CLOCKS[kind]), buffer.raw

    def rewind(self):
        os.lseek(self.file()[0], 0, os.SEEK_SET)

    def poll(self):
        with select.epoll() as epoll:
            epoll.register(self.file()[0], select.EPOLLET)
            self.read()

    def rename(self):
        kind = self.pick(list(CLOCKS))
        no_replace = self.pick((0, 0, 1))
        checked(libc.renameat2(-100, self.path(kind).encode(), -100, self.path(kind).encode(),
                               no_replace))

    def unlink(self):
        os.unlink(self.path())

    def chmod(self):
        if os.getuid() == 0 and self.pick((False, True)):
            os.chown(self.path(), self.pick(USERS), WAKE_GROUP)
        else:
            os.chmod(self.pick((self.path(), self.file()[0])), self.pick((0o600, 0o660, 0o666)))

    def touch(self):
        os.utime(self.path())

    def fsync(self):
        directory = os.open(self.pick(list(CLOCKS)), os.O_RDONLY)
        try:
            os.fsync(self.pick((directory, self.file()[0])))
        finally:
            os.close(directory)

    def stat(self):
        os.stat(self.pick((self.path(), self.file()[0])))

    def attribute(self):
        os.getxattr(self.pick((self.path(), self.file()[0])), "user.alarm." + self.pick(ATTRIBUTES))

    def report(self):
        slurp(self.pick(REPORTS))
        os.listdir(self.pick(list(CLOCKS)))


def race(seed, user, count):
    traceback.format_stack()  # loads what a report needs, which the user may be unable to read
    os.setgroups([WAKE_GROUP])
    os.setgid(user)
    os.setuid(user)
    signal.signal(signal.SIGALRM, lambda *_: None)
    client = Client(seed)
    events = os.open("events", os.O_RDONLY | os.O_NONBLOCK)
    number = 0
    while number < count:
        try:
            client.pick(client.operations)()
            number += 1
            # Unread alarms are brought up to date differently while `events` is open.
            if number == count // 2:
                os.close(events)
        except OSError as error:
            if error.errno not in EXPECTED:
                raise


def follow():
    previous = None
    while not (line := slurp("systemtime/series")).endswith(b" some text\n"):
        due, count = due_of(line)
        assert previous is None or due - previous == count * PERIOD, (previous, line)
        previous = due
    assert previous


def status_of(key):
    return int(re.search(rf"^{key}=(\d+)$", slurp("status").decode(), re.MULTILINE)[1])


def disturb(choices, disk):
    """Returns whether it has replaced the server."""
    freezes, replaces = choices.random() < 0.2, choices.random() < 0.9
    if freezes:
        subprocess.run(["fsfreeze", "--freeze", disk], check=True)
        time.sleep(choices.uniform(0, 0.15))
    if replaces:
        server = status_of("server_pid")
        os.kill(*choices.choice([(server, signal.SIGKILL)] * 4 +
                                [(status_of("pid"), signal.SIGUSR2)]))
        while status_of("server_pid") == server:
            time.sleep(0.002)
    if freezes:
        subprocess.run(["fsfreeze", "--unfreeze", disk], check=True)
    return replaces


def settle():
    """Leaves alarms that no longer change by themselves."""
    for kind in CLOCKS:
        for name in NAMES:
            try:
                file = os.open(f"{kind}/{name}", os.O_WRONLY)
                os.write(file, b"pause\n")
            except OSError as error:
                assert error.errno in EXPECTED, error
    time.sleep(0.1)


def main():
    mount, disk, seed, operations = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
    os.chdir(mount)
    write("systemtime/series", f"every {PERIOD}ns\n")
    processes = multiprocessing.get_context("fork")
    each = -(-operations // len(USERS))
    clients = [processes.Process(target=race, args=(f"{seed} {number}", user, each))
               for number, user in enumerate(USERS)]
    follower = processes.Process(target=follow)
    for process in follower, *clients:
        process.start()
    choices, replaced = random.Random(seed), 0
    while any(client.is_alive() for client in clients):
        time.sleep(choices.uniform(0, 0.2))
        replaced += disturb(choices, disk)
    write("systemtime/series", "now label=some text\n")
    follower.join()
    settle()
    print(f"{each * len(USERS)} operations, and {replaced} servers replaced")
    endings = [process.exitcode for process in (follower, *clients)]
    assert replaced and not any(endings), endings


if __name__ == "__main__":
    main()
