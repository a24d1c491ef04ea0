"""Drives a server with toxiproxy-python. It takes the API's port and an echo server's address."""

import socket
import sys
import time
from unittest import TestCase

from toxiproxy import Toxiproxy
from toxiproxy.exceptions import InvalidToxic, NotFound, ProxyExists

raises = TestCase().assertRaises
port, upstream = sys.argv[1:]


def echo(proxy, size):
    """How many of `size` bytes come back, and in how many seconds."""
    host, port = proxy.listen.split(":")
    with socket.create_connection((host, port), timeout=120) as connection:
        start = time.monotonic()
        connection.sendall(bytes(size))
        return len(connection.makefile("rb").read(size)), time.monotonic() - start


server = Toxiproxy()
server.update_api_consumer("127.0.0.1", int(port))
assert server.running() and b"version" in server.version()
[proxy] = server.populate([{"name": "echo", "upstream": upstream}])
assert server.get_proxy("echo").listen == proxy.listen

for toxic, stream, attributes in [
    ("latency", "upstream", {"latency": 200, "jitter": 0}),
    ("bandwidth", "downstream", {"rate": 10}),
    ("slicer", "downstream", {"average_size": 100, "size_variation": 0, "delay": 10000}),
]:
    proxy.add_toxic(type=toxic, stream=stream, attributes=attributes)
    assert proxy.get_toxic(f"{toxic}_{stream}").attributes == attributes
    size, seconds = echo(proxy, 3000)
    assert size == 3000 and seconds >= 0.2, (toxic, size, seconds)
    assert proxy.destroy_toxic(f"{toxic}_{stream}")

proxy.add_toxic(type="limit_data", attributes={"bytes": 10})
proxy.add_toxic(type="timeout", toxicity=0)
assert echo(proxy, 100)[0] == 10
raises(ProxyExists, proxy.add_toxic, type="limit_data")
raises(InvalidToxic, proxy.add_toxic, type="unknown")
raises(NotFound, proxy.destroy_toxic, "unknown")
assert server.reset() and not proxy.toxics()

with proxy.down():
    raises(ConnectionRefusedError, echo, proxy, 100)
assert echo(proxy, 100)[0] == 100

server.destroy_all()
assert not server.proxies()
raises(ConnectionRefusedError, echo, proxy, 100)
print("done")
