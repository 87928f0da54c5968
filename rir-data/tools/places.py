"""Reduces a city database in MaxMind DB format to one country and 1° cell per /24 and /48."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any

import maxminddb
from table import Steps, Value, merged

NOWHERE = Value()


def cell_number(latitude: float, longitude: float) -> int:
    """As Cell::containing numbers them."""
    return (
        min(math.floor(latitude) + 90, 179) * 360
        + (math.floor(longitude) + 180) % 360
        + 1
    )


class CityDatabase:
    """Walks the search tree itself: the library's iterator would decode a record for each of 14 million leaves."""

    def __init__(self, path: Path) -> None:
        self.reader = maxminddb.open_database(path)
        metadata = self.reader.metadata()
        if (metadata.record_size, metadata.ip_version) != (28, 6):
            raise SystemExit(
                f"{path.name}: expected an IPv6 database with 28-bit records"
            )
        self.date = datetime.fromtimestamp(metadata.build_epoch, UTC).date().isoformat()
        self.nodes = metadata.node_count
        self.tree = path.read_bytes()
        self.values = {self.nodes: NOWHERE}
        self.ipv4_root = 0
        for _ in range(96):
            self.ipv4_root = self.children(self.ipv4_root)[0]

    def children(self, node: int) -> tuple[int, int]:
        bits = int.from_bytes(self.tree[node * 7 : node * 7 + 7])
        return bits >> 32 | (bits >> 4 & 0xF000000), bits & 0xFFFFFFF

    def value(self, leaf: int, start: int, width: int) -> Value:
        if leaf not in self.values:
            record: Any = self.reader.get(
                IPv4Address(start) if width == 32 else IPv6Address(start)
            )
            country = record.get("country", {}).get("iso_code", "ZZ")
            place = record.get("location")
            known = country != "ZZ" and place
            cell = cell_number(place["latitude"], place["longitude"]) if known else 0
            self.values[leaf] = Value(country=country, cell=cell) if known else NOWHERE
        return self.values[leaf]

    def subtrees(
        self, root: int, start: int, bits: int, least_bits: int, stop: int = -1
    ) -> Iterator[tuple[int, int, int]]:
        """Each leaf, or inner node with `least_bits` host bits, as (node, first address, host bits), in order."""
        stack = [(root, start, bits)]
        while stack:
            node, start, bits = stack.pop()
            while node < self.nodes and bits > least_bits and node != stop:
                node, right = self.children(node)
                bits -= 1
                stack.append((right, start | 1 << bits, bits))
            yield node, start, bits

    def commonest(self, root: int, start: int, bits: int, width: int) -> Value:
        """The value that covers most of a block."""
        if root >= self.nodes:
            return self.value(root, start, width)
        sizes: Counter[Value] = Counter()
        for leaf, first, leaf_bits in self.subtrees(root, start, bits, 0):
            sizes[self.value(leaf, first, width)] += 1 << leaf_bits
        return max(sizes, key=lambda value: (value != NOWHERE, sizes[value]))

    def ipv4(self) -> Steps:
        blocks = self.subtrees(self.ipv4_root, 0, 32, 8)
        return merged(
            (start << 32, self.commonest(node, start, bits, 32))
            for node, start, bits in blocks
        )

    def ipv6(self) -> Steps:
        def step(node: int, start: int, bits: int) -> tuple[int, Value]:
            is_global = start >> 125 == 1 and node != self.ipv4_root
            return start >> 64, self.commonest(
                node, start, bits, 128
            ) if is_global else NOWHERE

        # Cuts the tree's aliases of the IPv4 space, which the locator resolves by itself.
        blocks = self.subtrees(0, 0, 128, 80, stop=self.ipv4_root)
        return merged(step(*block) for block in blocks)
