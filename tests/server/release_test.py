"""What only the release binary can show: its allocator, its size, its locking and its manual."""

import os
import re
import resource
import subprocess
import time
import unittest
from pathlib import Path

from tests.e2e import harness

MIB = 1 << 20
# As an ordinary user is, on most systems.
SMALL_LOCK_LIMIT = ["prlimit", f"--memlock={8 * MIB}"] + (
    ["setpriv", "--bounding-set=-ipc_lock,-sys_resource"] if os.geteuid() == 0 else [])


def output_of(*args):
    return subprocess.run([harness.RELEASE, *args], capture_output=True, text=True,
                          check=True).stdout


class ReleaseTest(harness.TestCase):
    def release(self, *args, **options):
        return self.start("-t", 1, *args, binary=harness.RELEASE, defaults=False, **options)

    def test_mimalloc_serves_malloc_and_new(self):
        self.assertEqual(self.release().stats("ringcache")["allocator"], "mimalloc")

    def test_it_has_no_debug_commands(self):
        client = self.release().connect()
        for command in ("debugtime 1", "debugwall 1", "debugstall /", "debugcrash", "misbehave"):
            self.assertEqual(client.command(command), b"ERROR")

    def test_a_library_is_loaded_only_for_the_option_that_needs_it(self):
        def optional_libraries(*args):
            maps = Path(f"/proc/{self.release(*args).pid}/maps").read_text()
            return set(re.findall(r"lib(ssl|crypto|sasl2|cpp-httplib)\.so", maps))

        self.assertEqual(optional_libraries(), set())
        self.assertIn("sasl2", optional_libraries("-S"))
        self.assertIn("cpp-httplib", optional_libraries("--admin-listen=127.0.0.1:0"))

    def test_the_memory_is_resident_from_the_start_with_little_beside_it(self):
        resident = self.release("-m", 64).resident_bytes()
        self.assertGreater(resident, 62 * MIB)
        self.assertLess(resident, 72 * MIB)
        self.assertLess(self.release("-m", 64, "-o", "no_prealloc").resident_bytes(), 16 * MIB)

    def test_the_memory_is_locked_where_that_is_allowed(self):
        server = self.release("-m", 4)
        if "cannot lock" in server.log():
            self.assertLess(resource.getrlimit(resource.RLIMIT_MEMLOCK)[1], 64 * MIB)
            raise unittest.SkipTest("the limit on locked memory is too low")
        self.assertIn("4 MiB locked", server.log())
        status = Path(f"/proc/{server.pid}/status").read_text()
        self.assertGreaterEqual(int(re.search(r"VmLck:\s*(\d+)", status)[1]), 4000)

    def test_under_a_small_lock_limit_it_warns_once_with_the_remedy_and_serves(self):
        server = self.release(wrapper=SMALL_LOCK_LIMIT)
        self.assertEqual(len(re.findall("WARN cannot lock.*ulimit -l", server.log())), 1)
        self.assertIn("64 MiB not locked", server.log())
        server.connect().set("key", "value")

    def test_under_a_small_lock_limit_k_is_fatal(self):
        server = self.release("-k", wrapper=SMALL_LOCK_LIMIT, wait=False)
        server.wait(os.EX_OSERR)
        self.assertIn("ERROR -k: cannot lock 64 MiB", server.log())

    def test_an_idle_server_hardly_wakes(self):
        server = self.release("--admin-listen=127.0.0.1:0")
        server.connect().set("key", "value")

        def wakeups():
            return sum(int(re.search(r"\nvoluntary_ctxt_switches:\s*(\d+)", status.read_text())[1])
                       for status in Path(f"/proc/{server.pid}/task").glob("*/status"))

        start, before = time.monotonic(), wakeups()
        time.sleep(1)
        self.assertLess((wakeups() - before) / (time.monotonic() - start), 30)

    def test_version_and_licence_name_the_program(self):
        self.assertRegex(output_of("-V"), r"\Aringcache \d+\.\d+\.\d+\n\Z")
        self.assertIn(output_of("--version"), output_of("-i"))

    def test_the_manual_holds_the_current_help(self):
        manual = Path("docs/options.md").read_text()
        self.maxDiff = None
        self.assertEqual(re.search(r"```text\n(Usage:.*?)```", manual, re.S)[1], output_of("-h"),
                         "replace the list in docs/options.md with the output of -h")


if __name__ == "__main__":
    harness.main()
