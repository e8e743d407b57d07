"""Access traces for `replay`: streams of big-endian 32-bit keys, read from a file or made up."""

import itertools
import lzma
import random
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from perf.bench.programs import Failure, Flags

KEY_BYTES = 4


@dataclass(frozen=True)
class Trace:
    name: str
    about: str
    median_size: int
    make: Callable[[], bytes]
    flags: Flags = field(default_factory=dict)


def pack(keys: Iterable[int]) -> bytes:
    keys = list(keys)
    return struct.pack(f">{len(keys)}I", *keys)


def zipf(keys: int, exponent: float, requests: int) -> bytes:
    weights = list(itertools.accumulate(rank ** -exponent for rank in range(1, keys + 1)))
    return pack(random.Random(1).choices(range(keys), cum_weights=weights, k=requests))


def with_scans(trace: bytes, every: int, length: int) -> bytes:
    """After each `every` requests come `length` keys that are never seen again."""
    unseen = itertools.count(1 << 31)
    step = every * KEY_BYTES
    parts = [trace[start:start + step] for start in range(0, len(trace), step)]
    scans = [pack(itertools.islice(unseen, length)) for _ in parts[1:]]
    return parts[0] + b"".join(scan + part for scan, part in zip(scans, parts[1:]))


def from_file(spec: str) -> Trace:
    """Takes PATH:MEDIAN or PATH:MEDIAN:REQUESTS. The file may be compressed with xz."""
    name, *numbers = spec.split(":")
    path = Path(name).resolve()
    if len(numbers) not in (1, 2) or not all(number.isdecimal() for number in numbers):
        raise Failure(f"--trace takes PATH:MEDIAN[:REQUESTS], not '{spec}'")
    limit = int(numbers[1]) * KEY_BYTES if numbers[1:] else -1
    try:
        with lzma.open(path) if path.suffix == ".xz" else path.open("rb") as file:
            keys = file.read(limit)
    except (OSError, EOFError, lzma.LZMAError) as error:
        raise Failure(f"cannot read {name}: {error}") from None
    if not keys or len(keys) % KEY_BYTES:
        raise Failure(f"{name} is not a stream of 32-bit keys")
    return Trace(path.name.partition(".")[0], "real trace", int(numbers[0]), lambda: keys)


SYNTHETIC = [
    Trace("zipf-0.7", "Zipf 0.7 over 1M keys", 300, lambda: zipf(1_000_000, 0.7, 1_500_000)),
    Trace("zipf-0.9", "Zipf 0.9 over 1M keys", 1000, lambda: zipf(1_000_000, 0.9, 1_000_000)),
    Trace("zipf-1.1", "Zipf 1.1 over 1M keys", 8000, lambda: zipf(1_000_000, 1.1, 400_000)),
    Trace("scans", "Zipf 0.9 over 100k keys; a scan of 40k new keys after each 150k requests", 1000,
          lambda: with_scans(zipf(100_000, 0.9, 900_000), 150_000, 40_000)),
    Trace("ttls", "Zipf 0.9 over 100k keys, 8,000 a second; TTLs of 2 s, 8 s, 32 s or none", 4000,
          lambda: zipf(100_000, 0.9, 160_000), {"longest_ttl": 32, "rate": 8000}),
]
