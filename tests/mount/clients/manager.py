"""manager.py SOCKET EXTRA PROGRAM ARGUMENT...

Stands in for systemd through one restart. Runs PROGRAM and keeps the descriptors that it stores.
Once that has exited, becomes PROGRAM again, with those and with the words in EXTRA.
"""
import fcntl
import os
import select
import socket
import subprocess
import sys

path, extra, *command = sys.argv[1:]
os.environ["NOTIFY_SOCKET"] = path
notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
notices.bind(path)
first = subprocess.Popen(command)
stored = {}

while True:
    has_exited = first.poll() is not None
    if select.select([notices], [], [], 0.01)[0]:
        message, fds, _, _ = socket.recv_fds(notices, 4096, 1)
        for fd in fds:
            name = message.decode().rpartition("FDNAME=")[2]
            stored[name] = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, 100)
            os.close(fd)
    elif has_exited:
        break

if first.returncode != 0:
    sys.exit(f"the first run exited with {first.returncode}")
notices.close()
for number, fd in enumerate(stored.values(), 3):
    os.dup2(fd, number)
os.environ.update(
    LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len(stored)), LISTEN_FDNAMES=":".join(stored)
)
os.execv(command[0], command + extra.split())
