"""Both ends of one TCP transfer, as a program: ROLE HOST BYTES SECONDS.

It runs inside a network namespace, and imports nothing of ours. The far end answers with a digest,
and the near end prints the seconds until that came.
"""

import hashlib
import os
import socket
import sys
import time

_PORT = 52003


def echo(host: str, size: int, patience: float) -> None:
    """Take one connection, and answer with the digest of its bytes."""
    with socket.create_server((host, _PORT)) as server:
        server.settimeout(patience)
        print("ready", flush=True)
        with server.accept()[0] as connection:
            connection.settimeout(patience)
            connection.sendall(hashlib.sha256(connection.makefile("rb").read(size)).digest())
            connection.recv(1)


def send(host: str, size: int, patience: float) -> None:
    """Send random bytes, and fail unless their digest comes back."""
    data = os.urandom(size)
    with socket.create_connection((host, _PORT), patience) as connection:
        start = time.perf_counter()
        connection.sendall(data)
        if connection.makefile("rb").read(32) != hashlib.sha256(data).digest():
            sys.exit("the bytes were changed on the way")
        print(time.perf_counter() - start)


if __name__ == "__main__":
    {"echo": echo, "send": send}[sys.argv[1]](sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
