"""Makes countries.path: Natural Earth's 1:50m countries (public domain), simplified.

A line is one ring: steps east and north, in twentieths of a degree, starting from 0° 0°.

npm pack world-atlas@2.0.2
tar xzOf world-atlas-2.0.2.tgz package/countries-50m.json | python3 borders.py > countries.path
"""

import json
import math
import sys
from itertools import accumulate, pairwise

Point = tuple[int, int]
STEPS_PER_DEGREE = 20
TOLERANCE = 1.3


def simplify(line: list[Point]) -> list[Point]:
    """The Ramer-Douglas-Peucker algorithm."""
    if len(line) < 3:
        return line
    (ax, ay), (bx, by) = line[0], line[-1]
    length = math.dist(line[0], line[-1])

    def offset(index: int) -> float:
        x, y = line[index]
        if length == 0:
            return math.dist(line[0], line[index])
        return abs((bx - ax) * (y - ay) - (by - ay) * (x - ax)) / length

    farthest = max(range(1, len(line) - 1), key=offset)
    if offset(farthest) <= TOLERANCE:
        return [line[0], line[-1]]
    return simplify(line[: farthest + 1])[:-1] + simplify(line[farthest:])


def main() -> None:
    atlas = json.load(sys.stdin)
    (sx, sy), (tx, ty) = atlas["transform"]["scale"], atlas["transform"]["translate"]
    half_turn = 180 * STEPS_PER_DEGREE
    arcs = []
    for arc in atlas["arcs"]:
        degrees = [(x * sx + tx, y * sy + ty) for x, y in zip(*map(accumulate, zip(*arc)))]
        line = [(round(x * STEPS_PER_DEGREE), round(y * STEPS_PER_DEGREE)) for x, y in degrees]
        # Neighbours share an arc, so they still fit after it is simplified.
        arcs.append(simplify(line))
    for country in atlas["objects"]["countries"]["geometries"]:
        polygons = [country["arcs"]] if country["type"] == "Polygon" else country["arcs"]
        for outer, *_ in polygons:
            points = [p for i in outer for p in (arcs[i] if i >= 0 else arcs[~i][::-1])]
            if len(set(points)) < 4 or max(y for _, y in points) < -60 * STEPS_PER_DEGREE:
                continue
            # A step across the date line goes the short way.
            steps = [
                ((bx - ax + half_turn) % (2 * half_turn) - half_turn, by - ay)
                for (ax, ay), (bx, by) in pairwise([(0, 0), *points])
                if (ax, ay) != (bx, by)
            ]
            print(" ".join(f"{east} {north}" for east, north in steps))


if __name__ == "__main__":
    main()
