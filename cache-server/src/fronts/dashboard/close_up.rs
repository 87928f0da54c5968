//! A map of an asker's surroundings, on which each neighbour is a dot of its own.

use std::sync::LazyLock;

use nearpeer_rir::Cell;

use super::{
    format,
    labels::{Area, Labels, Mark, Style},
    projection::Point,
};
use crate::places;

pub const VIEW_BOX: &str = "0 0 520 250";
const FRAME: Area = Area { left: 0.0, top: 0.0, right: 520.0, bottom: 250.0 };
/// Leaves out the strip with the scale.
const LABEL_FRAME: Area = Area { left: 4.0, top: 4.0, right: 516.0, bottom: 218.0 };
/// Outlines are cut off here, just out of sight.
const CLIP: Area = Area { left: -9.0, top: -9.0, right: 529.0, bottom: 259.0 };
pub const CENTRE: Point = Point { x: 260.0, y: 125.0 };
/// How far from the centre the farthest neighbour is drawn.
const REACH: Point = Point { x: 235.0, y: 100.0 };
const KM_PER_DEGREE: f64 = 111.2;
/// The nearest and the widest zoom.
const KM_PER_UNIT: (f64, f64) = (2.0, 24.0);
const DOT_RADIUS: f64 = 5.5;
const ASKER_RADIUS: f64 = 9.0;

const GOLDEN_ANGLE: f64 = 2.399963;
/// The unit of `countries.path`.
const STEPS_PER_DEGREE: f64 = 20.0;
const STYLES: [&Style; 2] = [
    &Style { screen: "wide", font_size: 11.5, most: 9, gaps: &[4.0] },
    &Style { screen: "narrow", font_size: 18.0, most: 5, gaps: &[4.0] },
];

/// A country's outline or an island's, with longitudes as `x` and latitudes as `y`.
struct Ring {
    points: Vec<Point>,
    west: f64,
    east: f64,
}

static RINGS: LazyLock<Vec<Ring>> =
    LazyLock::new(|| include_str!("countries.path").lines().map(parse_ring).collect());

fn parse_ring(line: &str) -> Ring {
    let steps: Vec<f64> = line.split(' ').filter_map(|step| step.parse().ok()).collect();
    let mut at = Point { x: 0.0, y: 0.0 };
    let mut ring = Ring { points: Vec::new(), west: f64::MAX, east: f64::MIN };
    for [east, north] in steps.as_chunks().0 {
        at = Point { x: at.x + east / STEPS_PER_DEGREE, y: at.y + north / STEPS_PER_DEGREE };
        (ring.west, ring.east) = (ring.west.min(at.x), ring.east.max(at.x));
        ring.points.push(at);
    }
    ring
}

pub struct Dot {
    cell: Cell,
    pub at: Point,
}

/// An equirectangular projection that is true at the asker's latitude.
pub struct CloseUp {
    asker: Cell,
    km_per_unit: f64,
}

impl CloseUp {
    /// Zooms in as far as the neighbours allow.
    pub fn around(asker: Cell, neighbours: &[Cell]) -> Self {
        let unzoomed = Self { asker, km_per_unit: 1.0 };
        let needed = neighbours.iter().map(|cell| {
            let at = unzoomed.point_of(*cell);
            ((at.x - CENTRE.x).abs() / REACH.x).max((at.y - CENTRE.y).abs() / REACH.y)
        });
        let (nearest, widest) = KM_PER_UNIT;
        Self { asker, km_per_unit: needed.filter(|km| *km <= widest).fold(nearest, f64::max) }
    }

    fn project(&self, lat: f64, lon: f64) -> Point {
        let per_degree = KM_PER_DEGREE / self.km_per_unit;
        let squeeze = self.asker.latitude().to_radians().cos().max(0.2);
        Point {
            x: CENTRE.x + (lon - self.asker.longitude()) * per_degree * squeeze,
            y: CENTRE.y - (lat - self.asker.latitude()) * per_degree,
        }
    }

    fn point_of(&self, cell: Cell) -> Point {
        let turns = ((self.asker.longitude() - cell.longitude()) / 360.0).round();
        self.project(cell.latitude(), cell.longitude() + 360.0 * turns)
    }

    /// A dot for each cell in view. Those that would cover each other spiral outward.
    pub fn dots(&self, cells: impl Iterator<Item = Cell>) -> Vec<Dot> {
        let mut dots: Vec<Dot> = Vec::new();
        for cell in cells.filter(|cell| FRAME.contains(self.point_of(*cell))) {
            let home = self.point_of(cell);
            let is_free = |at: &Point| {
                at.distance(CENTRE) >= ASKER_RADIUS + DOT_RADIUS
                    && dots.iter().all(|dot| dot.at.distance(*at) >= 2.0 * DOT_RADIUS)
            };
            let steps = (0..2000).map(f64::from);
            let mut spiral = steps.map(|step| home.moved(1.5 * step.sqrt(), step * GOLDEN_ANGLE));
            dots.push(Dot { cell, at: spiral.find(is_free).unwrap_or(home).rounded() });
        }
        dots
    }

    /// The countries in view, as an SVG path.
    pub fn land(&self) -> String {
        let mut path = String::new();
        for ring in RINGS.iter() {
            for shift in [-360.0, 0.0, 360.0] {
                let x = |lon| self.project(0.0, lon + shift).x;
                if x(ring.east) > CLIP.left && x(ring.west) < CLIP.right {
                    path += &outline(ring.points.iter().map(|at| self.project(at.y, at.x + shift)));
                }
            }
        }
        path
    }

    /// Names the cities that have a dot, and then the largest, for each kind of screen.
    pub fn cities(&self, dots: &[Dot]) -> [Labels; 2] {
        let mut marks = vec![(self.asker, Mark { at: CENTRE, radius: ASKER_RADIUS })];
        marks.extend(dots.iter().map(|dot| (dot.cell, Mark { at: dot.at, radius: DOT_RADIUS })));
        let mut names = Vec::new();
        for city in places::cities() {
            let at = self.point_of(city.cell);
            if !FRAME.contains(at) {
                continue;
            }
            // The name goes beside the dots that have gathered at its city.
            let own = marks.iter().filter(|(cell, _)| *cell == city.cell);
            let reach = own.map(|(_, mark)| mark.at.distance(at) + mark.radius);
            let (rank, radius) = match reach.reduce(f64::max) {
                Some(radius) => (u8::from(city.cell != self.asker), radius),
                None => (2, 0.0),
            };
            names.push((rank, (city.name, Mark { at, radius })));
        }
        names.sort_by_key(|(rank, _)| *rank);
        let names: Vec<_> = names.into_iter().map(|(_, name)| name).collect();
        let marks: Vec<_> = marks.into_iter().map(|(_, mark)| mark).collect();
        STYLES.map(|style| Labels::new(&names, &marks, LABEL_FRAME, style))
    }

    /// The length of a bar, and the distance that it stands for.
    pub fn scale(&self) -> (f64, String) {
        let km = format::round_up((50.0 * self.km_per_unit) as u64);
        ((km as f64 / self.km_per_unit).round(), format::km(&Some(km as f64)))
    }
}

fn outline(points: impl Iterator<Item = Point>) -> String {
    let mut corners: Vec<(i32, i32)> = Vec::new();
    for point in points.map(|point| CLIP.nearest_to(point)) {
        let (x, y) = (point.x.round() as i32, point.y.round() as i32);
        // What is out of sight runs along the edge, where only the ends of a run matter.
        if let [.., a, b] = corners[..]
            && ((a.0 == x && b.0 == x) || (a.1 == y && b.1 == y))
        {
            corners.pop();
        }
        if corners.last() != Some(&(x, y)) {
            corners.push((x, y));
        }
    }
    if corners.len() < 4 {
        return String::new();
    }
    let corners: Vec<_> = corners.iter().map(|(x, y)| format!("{x} {y}")).collect();
    format!("M{}Z", corners.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_in_the_askers_cell_and_across_the_date_line_each_get_a_visible_dot() {
        let [asker, across] = [178.4, -179.0].map(|lon| Cell::containing(-18.1, lon).unwrap());
        let cells = [vec![asker; 19], vec![across]].concat();
        let close_up = CloseUp::around(asker, &cells);
        let mut dots: Vec<_> = close_up.dots(cells.into_iter()).iter().map(|dot| dot.at).collect();
        assert_eq!(dots.len(), 20);
        assert!(dots[19].x > CENTRE.x && !close_up.land().is_empty());
        dots.push(CENTRE);
        for (index, dot) in dots.iter().enumerate() {
            assert!(FRAME.contains(*dot));
            assert!(dots[..index].iter().all(|other| other.distance(*dot) > 10.0));
        }
    }
}
