"""Standard loads for memtier_benchmark, against a server that is already running."""

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from perf.bench.programs import Failure


@dataclass(frozen=True)
class Profile:
    load: tuple[str, ...]
    items: tuple[str, ...] = ("--data-size=100",)
    tls: bool = False


PROFILES = {
    "read-heavy": Profile(("--ratio=1:19",)),
    "write-heavy": Profile(("--ratio=1:1",)),
    "pipelined": Profile(("--ratio=1:9", "--pipeline=16")),
    "mixed-sizes": Profile(("--ratio=1:9",), ("--data-size-list=32:500,300:400,3000:99,50000:1",)),
    "tls": Profile(("--ratio=1:9",), tls=True),
}


@dataclass(frozen=True)
class Memtier:
    program: str
    host: str
    port: int
    protocol: str
    keys: int
    seconds: int
    out: Path
    extra: list[str]

    def run(self, name: str) -> bool:
        """Preloads, runs the profile and prints a line. False if there was an error or a miss."""
        profile = PROFILES[name]
        report = self.out / f"memtier-{name}-{self.protocol}.json"
        errors = self._invoke(profile, ["--ratio=1:0", "--key-pattern=P:P", "--requests=allkeys",
                                        "--clients=1", "--pipeline=32"])
        errors += self._invoke(profile, [*profile.load, f"--test-time={self.seconds}",
                                         "--distinct-client-seed", f"--json-out-file={report}"])
        totals = json.loads(report.read_text())["ALL STATS"]["Totals"]
        latency = totals["Percentile Latencies"]
        print(f"{name:<12} {totals['Ops/sec']:10,.0f} requests/s  p50 {latency['p50.00']:.3f} ms  "
              f"p99 {latency['p99.00']:.3f} ms  {totals['Misses/sec']:,.2f} misses/s  "
              f"{errors} errors", flush=True)
        return bool(errors == 0 and totals["Misses/sec"] == 0 and totals["Hits/sec"] > 0)

    def _invoke(self, profile: Profile, flags: list[str]) -> int:
        """Returns the number of errors, which memtier_benchmark reports only in its log."""
        tls = ["--tls"] if profile.tls else []
        if tls and not any(word.startswith("--cacert") for word in self.extra):
            tls.append("--tls-skip-verify")
        command = [self.program, f"--server={self.host}", f"--port={self.port}", "--threads=1",
                   f"--protocol=memcache_{self.protocol}", "--key-prefix=memtier-",
                   "--key-minimum=1", f"--key-maximum={self.keys}", "--hide-histogram",
                   *profile.items, *tls, *flags, *self.extra]
        try:
            result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise Failure(f"cannot run {self.program}: {error.strerror}; see --program") from None
        errors = re.findall(r"^.*\berror\b.*$", result.stderr, re.M | re.I)
        if result.returncode != 0:
            raise Failure("\n".join(errors[:5]) or result.stderr[-2000:])
        if errors:
            print(errors[0])
        return len(errors)
