"""The JSON files of results: the machine, the servers and one entry for each row."""

import datetime
import json
import os
import platform
import re
from pathlib import Path

from perf.bench.programs import Json
from perf.bench.servers import Contestant


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpuinfo)
    virtual = " virtual" if " hypervisor" in cpuinfo else ""
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") / 2**30
    congestion = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    return (f"{os.cpu_count()}{virtual} CPUs ({model[1] if model else platform.machine()}), "
            f"{gibibytes:.0f} GiB, Linux {platform.release().partition('-')[0]}, "
            f"TCP with {congestion}")


def read(path: Path) -> Json:
    return dict(json.loads(path.read_text())) if path.exists() else {}


def start(contestants: list[Contestant], earlier: Json) -> Json:
    """Keeps the rows of `earlier` results, if they are from this machine, until rerun."""
    machine = describe_machine()
    kept = earlier if earlier.get("machine") == machine else {}
    servers = {contestant.name: contestant.describe() for contestant in contestants}
    return {"machine": machine, "date": datetime.date.today().isoformat(),
            "servers": {**kept.get("servers", {}), **servers}, "rows": kept.get("rows", {})}


def write(path: Path, results: Json) -> None:
    # Each innermost object goes on one line, which keeps the file short enough to review.
    text = re.sub(r"\{[^{}]*\}", lambda match: re.sub(r"\n *", " ", match[0]),
                  json.dumps(results, indent=1))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n")
