"""The Debian package, unpacked away from the checkout."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.e2e import harness


def output(*command):
    return subprocess.check_output(command, text=True, stderr=subprocess.STDOUT)


class PackageTest(harness.TestCase):
    @classmethod
    def setUpClass(cls):
        directory = tempfile.mkdtemp()
        cls.addClassCleanup(shutil.rmtree, directory)
        cls.package = subprocess.check_output(
            ["deploy/debian/assemble", harness.RELEASE, directory], text=True).strip()
        cls.root = Path(directory, "root")
        output("dpkg-deb", "--extract", cls.package, cls.root)
        cls.binary = cls.root / "usr/bin/ringcache"

    def test_the_binary_serves_on_loopback_with_the_packaged_config(self):
        port = harness.free_port()
        text = (self.root / "etc/ringcache.conf").read_text()
        self.assertEqual(re.findall(r"^-[lp] (.*)", text, re.M), [harness.HOST, "11211"])
        config = Path(self.temp_dir(), "ringcache.conf")
        config.write_text(text.replace("11211", str(port)))
        client = self.start("--config", config, binary=self.binary, port=port, listen=False,
                            defaults=False, cwd="/").connect()
        client.set("key", "value")
        self.assertEqual(client.get("key"), b"value")

    def test_systemd_accepts_the_unit_and_rates_it_well_confined(self):
        text = (self.root / "lib/systemd/system/ringcache.service").read_text()
        unit = Path(self.temp_dir(), "ringcache.service")
        unit.write_text(text.replace("/usr/bin/ringcache", str(self.binary)))
        self.assertNotIn("ringcache", output("systemd-analyze", "verify", "--man=no", unit))
        self.assertIn(" OK", output("systemd-analyze", "security", "--offline=yes", unit)[-80:])

    def test_the_man_page_renders_and_has_every_option(self):
        page = subprocess.run(["man", "--warnings", "--no-hyphenation", "-E", "ascii", "-l",
                               self.root / "usr/share/man/man1/ringcache.1.gz"],
                              capture_output=True, text=True, check=True)
        self.assertEqual(page.stderr, "")
        names = set(re.findall(r"--[a-z-]+|\b[a-z]+_[a-z_]+", output(self.binary, "-h")))
        self.assertGreater(len(names), 50)
        self.assertEqual({name for name in names if name not in page.stdout}, set())

    def test_every_library_that_the_binary_names_is_a_dependency(self):
        depends = output("dpkg-deb", "--field", self.package, "Depends")
        libraries = set(re.findall(rb"\b(lib[a-z][\w+-]*)\.so\.\d", self.binary.read_bytes()))
        self.assertIn(b"liburing", libraries)
        parts_of_others = {b"libm", b"libcrypto", b"libgcc_s"}
        for library in libraries - parts_of_others:
            self.assertIn(library.decode(), depends)


if __name__ == "__main__":
    harness.main()
