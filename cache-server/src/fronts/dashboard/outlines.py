"""Makes land.path: Natural Earth's 1:110m land (public domain) as an Equal Earth SVG path.

npm pack world-atlas@2.0.2
tar xzOf world-atlas-2.0.2.tgz package/land-110m.json | python3 outlines.py > land.path
"""

import json
import math
import sys
from itertools import accumulate


def project(lon: float, lat: float) -> str:
    """Must agree with `project` in projection.rs."""
    t = math.asin(math.sqrt(3) / 2 * math.sin(math.radians(lat)))
    y = 1.340264 * t - 0.081106 * t**3 + 0.000893 * t**7 + 0.003796 * t**9
    slope = 1.340264 - 0.243318 * t**2 + 0.006251 * t**6 + 0.034164 * t**8
    x = 2 / math.sqrt(3) * math.radians(lon) * math.cos(t) / slope
    return f"{500 + 184 * x:.0f} {245 - 184 * y:.0f}"


def main() -> None:
    atlas = json.load(sys.stdin)
    (sx, sy), (tx, ty) = atlas["transform"]["scale"], atlas["transform"]["translate"]
    arcs = [
        [(x * sx + tx, y * sy + ty) for x, y in zip(*map(accumulate, zip(*arc)))]
        for arc in atlas["arcs"]
    ]
    for polygon in atlas["objects"]["land"]["geometries"][0]["arcs"]:
        for ring in polygon:
            points = [p for i in ring for p in (arcs[i] if i >= 0 else arcs[~i][::-1])]
            if max(lat for _, lat in points) < -60:
                continue
            # A ring that crosses the date line is drawn as one shape on each side.
            sides: list[list[str]] = [[], []]
            side = 0
            for before, point in zip(points[:1] + points, points):
                side ^= abs(point[0] - before[0]) > 180
                if sides[side][-1:] != [project(*point)]:
                    sides[side].append(project(*point))
            for shape in sides:
                if len(shape) > 3:
                    print("M" + " ".join(shape) + "Z")


if __name__ == "__main__":
    main()
