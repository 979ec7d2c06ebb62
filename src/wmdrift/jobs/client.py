"""`python -IS client.py STEP THREADS`: hand a job to a worker, or else run it.

Every job starts here, so only built-in modules are imported.
"""

import _socket
import marshal
import posix
import sys

ADDRESS = "WMDRIFT_WARM"
KILLED = 137


def delegate() -> int | None:
    """Have this job run with its own streams, and return its status; None if there is no one."""
    line = _socket.socket(_socket.AF_UNIX)
    streams = b"".join(n.to_bytes(4, sys.byteorder) for n in range(3))
    try:
        line.connect(posix.environ[ADDRESS.encode()])
        line.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        line.sendall(marshal.dumps((sys.argv, posix.getcwd(), posix.environ)))
        if not line.recv(1):
            return None
    except (KeyError, OSError):
        return None
    status = line.recv(1)
    return status[0] if status else KILLED


if __name__ == "__main__":
    if (status := delegate()) is None:
        posix.execv(sys.executable, [sys.executable, "-P", "-m", "wmdrift.jobs", *sys.argv[1:]])
    posix._exit(status)
