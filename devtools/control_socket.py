"""The client of twinhopd's control socket, for the demonstrations and the benchmarks.

It speaks HTTP itself because bench/control.py times its requests, and http.client would add its
own parsing to that figure.
"""
import json
import re
import socket
from pathlib import Path
from typing import Any

_CONTENT_LENGTH = re.compile(rb"\r\ncontent-length: *(\d+)", re.IGNORECASE)


class ControlError(Exception):
    """The relay refused a request, or did not answer it in full."""


def encode(method: str, path: str, body: object = None) -> bytes:
    """Returns a request for Connection.exchange, with `body` as JSON."""
    text = "" if body is None else json.dumps(body)
    length = f"Content-Length: {len(text)}\r\n" if text else ""
    return f"{method} {path} HTTP/1.1\r\nHost: relay\r\n{length}\r\n{text}".encode()


class Connection:
    """One connection, which stays open between requests. Socket errors are raised as OSError."""

    def __init__(self, path: Path | str, timeout: float | None = None) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.settimeout(timeout)
            self._socket.connect(str(path))
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def exchange(self, request: bytes) -> bytes:
        """Returns the body of the answer, whose status must be 200."""
        self._socket.sendall(request)
        answer = self._receive()
        while b"\r\n\r\n" not in answer:
            answer += self._receive()
        head, _, body = answer.partition(b"\r\n\r\n")
        length = _CONTENT_LENGTH.search(head)
        while length and len(body) < int(length[1]):
            body += self._receive()
        if not head.startswith(b"HTTP/1.1 200"):
            target = request.partition(b" HTTP/")[0]
            raise ControlError(f"twinhopd refused {target.decode()}: {body.decode()}")
        return body

    def request(self, method: str, path: str, body: object = None) -> Any:
        """Returns the JSON of the answer."""
        return json.loads(self.exchange(encode(method, path, body)))

    def _receive(self) -> bytes:
        data = self._socket.recv(65536)
        if not data:
            raise ControlError("twinhopd closed the connection")
        return data


def request(socket_path: Path | str, method: str, path: str, body: object = None, *,
            timeout: float) -> Any:
    """Makes one request on a connection of its own, and returns the JSON of the answer."""
    connection = Connection(socket_path, timeout)
    try:
        return connection.request(method, path, body)
    finally:
        connection.close()
