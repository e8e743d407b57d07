"""Clients that misbehave, and other things that the tests of the network layer share."""

import contextlib
import os
import random
import resource
import selectors
import socket
import struct
import time

from tests.e2e import harness
from tests.tls.certificates import Identity, client_context

KIB = 1 << 10
MIB = 1 << 20


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def set_request(key, value, suffix=b""):
    return b"set %b 0 0 %d%b\r\n%b\r\n" % (key, len(value), suffix, value)


def hit(key, value):
    """The whole reply to a get of one key."""
    return b"VALUE %b 0 %d\r\n%b\r\nEND\r\n" % (key, len(value), value)


def allow_descriptors(count):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), max(hard, count)))


def reset(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


def offer(clients, data, stop=lambda: False, quiet=0.2):
    """Sends `data` on each client and reads nothing, for as long as any of them takes more.

    Gives up after `quiet` seconds without progress, or once `stop()`. Returns how many sent it all.
    """
    view = memoryview(data)
    finished = 0
    with selectors.DefaultSelector() as selector:
        for client in clients:
            client.socket.setblocking(False)
            selector.register(client.socket, selectors.EVENT_WRITE, [0])
        while selector.get_map() and not stop() and (events := selector.select(quiet)):
            for key, _ in events:
                try:
                    key.data[0] += key.fileobj.send(view[key.data[0]:])
                except ConnectionError:
                    selector.unregister(key.fileobj)
                if key.data[0] == len(data):
                    selector.unregister(key.fileobj)
                    finished += 1
    for client in clients:
        client.socket.settimeout(harness.PATIENCE)
    return finished


def count(observer, name):
    return observer.stats("ringcache")[name]


def await_count(observer, name, least=1):
    harness.wait_until(lambda: count(observer, name) >= least, f"{name} to reach {least}")


def await_connections(observer, number):
    harness.wait_until(lambda: observer.stats()["curr_connections"] == number,
                       f"{number} connections")


def await_state(observer, state):
    harness.wait_until(lambda: state in observer.stats("conns").values(), state)


def await_quiet(observer):
    """Waits until the server has stopped reading from and writing to everybody else."""
    def moved():
        stats = observer.stats("ringcache")
        return stats["read_bytes"] + stats["written_bytes"]

    def is_quiet():
        before = moved()
        time.sleep(0.05)
        return moved() - before < 16 * KIB  # The observer's own share.

    harness.wait_until(is_quiet, "traffic to stop")


def thread_files(server, name):
    """The text of /proc/PID/task/*/`name`, by thread name."""
    texts = {}
    for task in os.scandir(f"/proc/{server.pid}/task"):
        with open(f"{task.path}/comm") as comm, open(f"{task.path}/{name}") as file:
            texts[comm.read().strip()] = file.read()
    return texts


class TestCase(harness.TestCase):
    def start_tls(self, *args):
        """Returns the server, and the options with which to connect to it."""
        identity = Identity(self.temp_dir(), "server")
        return self.start(*identity.flags(), *args), {"tls": client_context(identity)}

    @contextlib.contextmanager
    def stalled(self, server, client):
        """Holds up the shard of `client`, so that what happens meanwhile arrives all at once."""
        latch = os.path.join(self.temp_dir(), "latch")
        client.send(f"debugstall {latch}\r\n")
        try:
            harness.wait_until(
                lambda: any("nanosleep" in place and name.startswith("rc-shard")
                            for name, place in thread_files(server, "wchan").items()),
                "the shard to stall")
            yield
        finally:
            open(latch, "w").close()
        self.assertEqual(client.line(), b"OK")

    def assert_bytes(self, actual, expected):
        """As assertEqual, without printing megabytes."""
        self.assertEqual(len(actual), len(expected))
        self.assertTrue(actual == expected, "the bytes differ")
