"""Profiles a running process with perf, and draws where its CPU time goes."""

import collections
import re
import zlib
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

from perf.bench import svg
from perf.bench.programs import Failure, output_of

WIDTH = 1400
ROW = 16
LABEL_STYLE = 'font-family="monospace" font-size="11"'
KERNEL_MARK = " [k]"

Stacks = collections.Counter[tuple[str, ...]]  # Samples, by the frames from the thread's name in.


@dataclass
class Frame:
    samples: int = 0
    callees: dict[str, "Frame"] = field(default_factory=dict)


def fold(script: str) -> Stacks:
    """Reads what `perf script -F comm,ip,sym` prints."""
    stacks = Stacks()
    for sample in script.strip().split("\n\n"):
        thread, *lines = sample.splitlines() or [""]
        frames = []
        for line in reversed(lines):
            address, _, symbol = line.strip().partition(" ")
            name = re.sub(r"ringcache::|\(anonymous namespace\)::", "", symbol)
            frames.append(name + (KERNEL_MARK if int(address, 16) >> 63 else ""))
        if frames:
            stacks[(thread.strip(), *frames)] += 1
    return stacks


def kernel_share(stacks: Stacks) -> float:
    return sum(count for stack, count in stacks.items()
               if stack[-1].endswith(KERNEL_MARK)) / stacks.total()


def draw(stacks: Stacks, title: str) -> str:
    root = Frame()
    for stack, count in stacks.items():
        frame = root
        for name in stack:
            frame = frame.callees.setdefault(name, Frame())
            frame.samples += count
    scale = (WIDTH - 32) / stacks.total()
    boxes: list[tuple[str, float, int, int]] = []

    def place(caller: Frame, x: float, depth: int) -> None:
        for name, frame in sorted(caller.callees.items()):
            if frame.samples * scale >= 1:
                boxes.append((name, x, depth, frame.samples))
                place(frame, x, depth + 1)
            x += frame.samples * scale

    place(root, 16, 1)
    bottom = 60 + ROW * max(depth for _, _, depth, _ in boxes)
    parts = []
    for name, x, depth, samples in boxes:
        y, width, shade = bottom - ROW * depth, samples * scale, zlib.crc32(name.encode()) % 40
        colour = (f"rgb(245,{165 + shade},{95 + shade})" if name.endswith(KERNEL_MARK)
                  else f"rgb({125 + shade},{175 + shade},240)")
        label = name.removesuffix(KERNEL_MARK)[:int(width / 6.7)] if width > 24 else ""
        parts.append(f"<g><title>{escape(name)}: {samples / stacks.total():.1%}</title>"
                     + svg.box(x, y, width - 0.5, ROW - 1, colour)
                     + svg.text(x + 2, y + 11, label, style=LABEL_STYLE)
                     + "</g>")
    return svg.document(WIDTH, bottom + 16, title, f"{stacks.total():,} samples, "
                        f"{kernel_share(stacks):.0%} in the kernel (orange)", parts)


def profile(pid: int, seconds: float, out: Path, title: str) -> str:
    """Leaves perf.data, profile.txt and flame.svg in `out`, and returns a summary."""
    data = str(out / "perf.data")
    # cpu-clock works in virtual machines that hide the hardware counters.
    output_of(["perf", "record", "-e", "cpu-clock", "-F", "2999", "-g", "-o", data, "-p", str(pid),
               "--", "sleep", str(seconds)])
    stacks = fold(output_of(["perf", "script", "-i", data, "--no-inline", "-F", "comm,ip,sym"]))
    if not stacks:
        raise Failure(f"process {pid} used no CPU time: start its load first")
    (out / "flame.svg").write_text(draw(stacks, title))
    report = output_of(["perf", "report", "-i", data, "--stdio", "--no-children", "-g", "none",
                        "--no-inline", "--sort", "comm,sym", "-q"])
    lines = [line.rstrip() for line in report.splitlines() if line.strip()]
    (out / "profile.txt").write_text("\n".join(lines) + "\n")
    return "\n".join([*(line[:120] for line in lines[:30]),
                      f"{kernel_share(stacks):.0%} in the kernel"])
