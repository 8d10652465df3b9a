"""How long a connection may stay open, in the middle of a request and between two."""

import socket
import time
from http.client import HTTPConnection

import pytest

from tests.harness import Redis, Service, until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("connections")
    settings = {"accounts": "red:red-key", "request_timeout": 2, "keep_alive_seconds": 6}
    with Redis(folder) as redis, Service(folder, "api", redis_url=redis.url, **settings) as service:
        until(lambda: service.api.get("/healthz"))
        yield service


HEAD = b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\n"
HEAD += b"Content-Type: application/json\r\nContent-Length: 99\r\n"


@pytest.mark.parametrize(
    ("start", "status"),
    [
        (HEAD, b""),
        (HEAD + b"\r\n{", b"401"),
        (HEAD + b"Authorization: Bearer red-key\r\n\r\n{", b"408"),
    ],
)
def test_a_request_that_never_finishes_is_closed(service, start, status):
    with socket.create_connection(
        ("127.0.0.1", service.settings["port"]), timeout=30
    ) as connection:
        connection.sendall(start)
        assert connection.makefile("rb").read()[9:12] == status


@pytest.mark.slow
def test_an_idle_connection_lasts_as_long_as_keep_alive(service):
    """That is longer than a request may take to arrive, which is 2 s here."""
    connection = HTTPConnection("127.0.0.1", service.settings["port"], timeout=30)
    for pause in (4.5, 0):
        connection.request("GET", "/healthz")
        assert connection.getresponse().read() == b'{"status":"alive"}'
        time.sleep(pause)
    assert connection.sock.recv(1) == b""
