"""Writes the table format that src/table.rs reads, as docs/guides/address-data.md describes."""

import struct
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

MAGIC = b"NPRT"
VERSION = 1
REGIONS = ("afrinic", "apnic", "arin", "lacnic", "ripencc", "private", "unknown")
KEY_END = 1 << 64


class Source(NamedTuple):
    name: str
    date: str
    licence: str


class Value(NamedTuple):
    region: str = "unknown"
    country: str = ""
    cell: int = 0


# A key is the first 64 bits of an address. Steps are sorted, start at key 0, and each holds until the next.
Steps = list[tuple[int, Value]]


def merged(steps: Iterable[tuple[int, Value]]) -> Steps:
    """Drops the steps that change nothing."""
    kept: Steps = []
    for step in steps:
        if not kept or kept[-1][1] != step[1]:
            kept.append(step)
    return kept


def length_palette(lengths: list[int]) -> list[int]:
    """The 256 commonest lengths, with every power of two needed to add up to the others."""
    smallest = min(length & -length for length in lengths)
    palette = {1 << bit for bit in range(64) if 1 << bit >= smallest}
    for length, _ in Counter(lengths).most_common():
        if len(palette) < 256:
            palette.add(length)
    return sorted(palette)


def encode(steps: Steps, sources: list[Source]) -> bytes:
    lengths = [end - start for (start, _), (end, _) in pairwise(steps)]
    palette = length_palette(lengths)
    values = sorted({value for _, value in steps})
    value_codes = {value: struct.pack("<H", code) for code, value in enumerate(values)}

    length_column, value_column = bytearray(), bytearray()
    # The last range runs to the end of the address space, whatever length it is given.
    for left, (_, value) in zip([*lengths, palette[0]], steps, strict=True):
        while left:
            code = bisect_right(palette, left) - 1
            left -= palette[code]
            length_column.append(code)
            value_column += value_codes[value]

    credit = "".join("\t".join(source) + "\n" for source in sources).encode()
    parts = [MAGIC, struct.pack("<HH", VERSION, len(credit)), credit]
    parts.append(struct.pack("<IH", len(length_column), len(values)))
    parts += [
        struct.pack("<B2sH", REGIONS.index(v.region), v.country.encode(), v.cell)
        for v in values
    ]
    parts.append(struct.pack("<256Q", *palette, *[0] * (256 - len(palette))))
    parts.append(zlib.compress(length_column + value_column, level=9, wbits=-15))
    print(
        f"{len(steps):,} ranges in {len(length_column):,} entries, {len(values):,} values"
    )
    return b"".join(parts)
