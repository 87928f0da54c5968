"""Works out the registry and the registered country of every block."""

import struct
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from pathlib import Path
from xml.etree import ElementTree

from table import KEY_END, Steps, Value, merged

# First key, key past the end, value.
Block = tuple[int, int, Value]
IANA = "{http://www.iana.org/assignments}"
WHOIS = {
    f"whois.{name}.net": name for name in ("afrinic", "apnic", "arin", "lacnic")
} | {"whois.ripe.net": "ripencc"}


class Layer:
    """Blocks that do not overlap."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = sorted(blocks)
        self.starts = [start for start, _, _ in self.blocks]

    def at(self, key: int) -> Value:
        index = bisect_right(self.starts, key) - 1
        return (
            self.blocks[index][2]
            if index >= 0 and key < self.blocks[index][1]
            else Value()
        )


def prefix_block(prefix: str, value: Value) -> Block:
    network = ip_network(prefix, strict=False)
    start = int(network.network_address) << 64 >> network.max_prefixlen
    return start, start + (1 << max(64 - network.prefixlen, 0)), value


def iana(path: Path) -> tuple[Layer, str]:
    """One of IANA's address space tables, and its date."""
    root = ElementTree.parse(path).getroot()
    blocks = []
    for record in root.iter(f"{IANA}record"):
        prefix = record.findtext(f"{IANA}prefix", "")
        if region := WHOIS.get(record.findtext(f"{IANA}whois", "")):
            prefix = prefix if ":" in prefix else f"{int(prefix[:3])}.0.0.0/8"
            blocks.append(prefix_block(prefix, Value(region)))
    return Layer(blocks), root.findtext(f"{IANA}updated", "")


def delegated(paths: list[Path]) -> tuple[dict[str, Layer], str]:
    """The live records of registry files by family, and the date of the newest file."""
    blocks: dict[str, list[Block]] = {"ipv4": [], "ipv6": []}
    dates = []
    for path in paths:
        header, *rows = (
            line.split("|")
            for line in path.read_text().splitlines()
            if not line.startswith("#")
        )
        dates.append(header[5])
        for row in rows:
            if (
                len(row) < 7
                or row[2] not in blocks
                or row[6] not in ("allocated", "assigned")
            ):
                continue
            value = Value(row[0], row[1])
            if row[2] == "ipv4":
                start = int(ip_address(row[3]))
                blocks["ipv4"].append((start << 32, start + int(row[4]) << 32, value))
            else:
                blocks["ipv6"].append(prefix_block(f"{row[3]}/{row[4]}", value))
    date = max(dates)
    return {
        family: Layer(found) for family, found in blocks.items()
    }, f"{date[:4]}-{date[4:6]}-{date[6:]}"


class Cursor:
    def __init__(self, path: Path) -> None:
        self.data, self.at = path.read_bytes(), 0

    def take(self, size: int) -> bytes:
        self.at += size
        return self.data[self.at - size : self.at]

    def numbers(self, code: str, count: int) -> tuple[int, ...]:
        return struct.unpack(
            f"<{count}{code}", self.take(count * struct.calcsize(f"<{code}"))
        )

    def count(self) -> int:
        return self.numbers("I", 1)[0]

    def countries(self) -> dict[int, Value]:
        return {
            code: Value(country=self.take(2).decode()) for code in range(self.count())
        }


def iptocc_ipv4(path: Path) -> Iterator[Block]:
    """Reads v4.bin of the iptocc crate: a slot per /16, which is uniform, empty or a list of changes."""
    file = Cursor(path)
    slots = file.numbers("I", 1 << 16)
    countries = file.countries()
    mixed = file.count()
    bounds, initial = file.numbers("I", mixed + 1), file.take(mixed)
    total = file.count()
    offsets, codes = file.numbers("H", total), file.take(total)
    for top, slot in enumerate(slots):
        if slot >> 30:
            changes = [(0, slot & 0xFF)] if slot >> 30 == 1 else []
        else:
            changes = [
                (0, initial[slot]),
                *(
                    (offsets[i], codes[i])
                    for i in range(bounds[slot], bounds[slot + 1])
                ),
            ]
        ends = [offset for offset, _ in changes[1:]] + [1 << 16]
        for (start, code), end in zip(changes, ends, strict=False):
            if code in countries and start < end:
                yield (
                    (top << 16) + start << 32,
                    (top << 16) + end << 32,
                    countries[code],
                )


def iptocc_ipv6(path: Path) -> Iterator[Block]:
    """Reads v6.bin of the iptocc crate: prefixes grouped by /16, and a side list of other ranges."""
    file = Cursor(path)
    groups = file.take(1 << 16)
    used = file.count()
    bounds = file.numbers("I", used + 1)
    file.take(used * 257 * 2)
    for _ in range(2):  # Search indexes
        file.take(file.count() * (2 + 257 * 4))
    countries = file.countries()
    for _ in range(file.count()):
        first, last = (int.from_bytes(file.take(16), "little") >> 64 for _ in range(2))
        yield first, last + 1, countries[file.take(1)[0]]
    prefixes = list(struct.iter_unpack("<IBB", file.take(file.count() * 6)))
    for top, group in enumerate(groups):
        for offset, length, code in (
            prefixes[bounds[group] : bounds[group + 1]] if group < used else []
        ):
            if length:
                start = top << 48 | offset << 16
                yield start, start + (1 << max(64 - length, 0)), countries[code]


def home_regions(layers: list[Layer]) -> dict[str, str]:
    """For each country, the registry that holds most of its records."""
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for layer in layers:
        for _, _, value in layer.blocks:
            counts[value.country][value.region] += 1
    return {
        country: count.most_common(1)[0][0]
        for country, count in counts.items()
        if country
    }


def combine(
    current: Layer, old: Layer, top: Layer, homes: dict[str, str], *, ipv6: bool
) -> Steps:
    """Gives a registry to each block of `current`, which has countries only."""

    def value_at(key: int) -> Value:
        country, before, parent = (
            current.at(key).country,
            old.at(key),
            top.at(key).region,
        )
        if not country:
            return Value(parent if before.region == "unknown" else before.region)
        if before.country == country:
            return before
        # IPv6 blocks hardly ever leave the registry that IANA gave them to; IPv4 blocks are traded.
        if ipv6 and parent != "unknown":
            return Value(parent, country)
        return Value(homes.get(country, parent), country)

    edges = {
        edge
        for layer in (current, old, top)
        for block in layer.blocks
        for edge in block[:2]
    }
    return merged((key, value_at(key)) for key in sorted((edges | {0}) - {KEY_END}))
