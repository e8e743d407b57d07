"""Starting where the kernel, the limits or a neighbour are in the way."""

import ctypes
import errno
import os
import re
import socket

from tests.e2e import harness, traffic

SECCOMP_ALLOW = 0x7FFF0000
SECCOMP_ERRNO = 0x00050000


def denying(call, error=errno.EPERM):
    """A function for Popen's preexec_fn that makes one system call fail, as a container would."""
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p

    def install():
        rules = ctypes.c_void_p(seccomp.seccomp_init(SECCOMP_ALLOW))
        number = seccomp.seccomp_syscall_resolve_name(call.encode())
        if (seccomp.seccomp_rule_add(rules, SECCOMP_ERRNO | error, number, 0)
                or seccomp.seccomp_load(rules)):
            raise OSError("cannot install the filter")

    return install


class EnvironmentTest(traffic.TestCase):
    def check_serves(self, server, backend):
        client = server.connect()
        client.set("key", "value")
        self.assertEqual(client.get("key"), b"value")
        server.wait_for_log(f"is serving on .*, {backend}\n")

    def check_fails(self, pattern, *args, **options):
        server = self.start(*args, wait=False, **options)
        self.assertNotEqual(server.wait(status=None), 0)
        self.assertRegex(server.log(), pattern)

    def test_denying_any_part_of_io_uring_falls_back_to_epoll_and_says_why(self):
        for call, error in (("io_uring_setup", errno.EPERM), ("io_uring_setup", errno.ENOSYS),
                            ("io_uring_register", errno.EPERM), ("io_uring_enter", errno.EPERM)):
            server = self.start(preexec_fn=denying(call, error))
            self.check_serves(server, "epoll")
            self.assertEqual(len(re.findall(f"{call}: .*seccomp", server.log())), 1)

    def test_insisting_on_a_denied_io_uring_is_an_error(self):
        self.check_fails("io_uring is unavailable", "-o", "io=uring",
                         preexec_fn=denying("io_uring_setup"))

    def start_unprivileged(self, memlock, *args):
        # The limit is shared by all of a user's rings, so root takes a user that has no others.
        user = 50_000 + os.getpid() % 10_000
        become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"]
        with open(harness.DEBUG, "rb") as binary:  # That user may have no way to its path.
            return self.start(
                *args, defaults=False, binary=f"/proc/self/fd/{binary.fileno()}",
                pass_fds=[binary.fileno()], cwd="/",
                wrapper=["prlimit", f"--memlock={memlock}", *(become if os.getuid() == 0 else [])])

    def test_many_shards_fit_an_unprivileged_memlock_limit_of_8_mib(self):
        self.check_serves(self.start_unprivileged(8 << 20, "-t", 32), "io_uring")

    def test_a_memlock_limit_too_low_for_the_rings_still_serves(self):
        # Which back end it ends up on depends on whether this kernel counts rings.
        for memlock in (0, 64 << 10):
            self.check_serves(self.start_unprivileged(memlock, "-t", 8), "(epoll|io_uring)")

    def test_reuseport_does_not_join_another_servers_port(self):
        first = self.start("-o", "reuseport")
        self.check_fails(f"cannot listen on tcp:127.0.0.1:{first.port}: Address already in use",
                         "-o", "reuseport", port=first.port)

    def test_a_unix_path_in_use_is_left_alone(self):
        path = os.path.join(self.temp_dir(), "socket")
        with socket.socket(socket.AF_UNIX) as neighbour:
            neighbour.bind(path)
            neighbour.listen()
            inode = os.stat(path).st_ino
            self.check_fails("Address already in use", "-s", path, listen=False)
            self.assertEqual(os.stat(path).st_ino, inode)

    def test_shards_with_a_core_each_are_pinned(self):
        cpus = sorted(os.sched_getaffinity(0))[:2]
        server = self.start("-t", len(cpus), preexec_fn=lambda: os.sched_setaffinity(0, cpus))
        statuses = traffic.thread_files(server, "status")
        for shard, cpu in enumerate(cpus):
            self.assertIn(f"Cpus_allowed_list:\t{cpu}\n", statuses[f"rc-shard-{shard}"])


if __name__ == "__main__":
    harness.main()
