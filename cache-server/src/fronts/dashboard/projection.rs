//! Equal Earth, on a map 1,000 wide. It keeps areas true, so no region looks emptier than it is.

use nearpeer_rir::Cell;

/// A position in a drawing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn distance(self, other: Self) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }

    /// The point `distance` away, at `angle` in radians.
    pub fn moved(self, distance: f64, angle: f64) -> Self {
        Self { x: self.x + distance * angle.cos(), y: self.y + distance * angle.sin() }
    }

    /// To a tenth, which keeps the page short.
    pub fn rounded(self) -> Self {
        Self { x: (self.x * 10.0).round() / 10.0, y: (self.y * 10.0).round() / 10.0 }
    }
}

fn project(lat: f64, lon: f64) -> Point {
    let t = (3f64.sqrt() / 2.0 * lat.to_radians().sin()).asin();
    let y = 1.340264 * t - 0.081106 * t.powi(3) + 0.000893 * t.powi(7) + 0.003796 * t.powi(9);
    let slope = 1.340264 - 0.243318 * t.powi(2) + 0.006251 * t.powi(6) + 0.034164 * t.powi(8);
    let x = 2.0 / 3f64.sqrt() * lon.to_radians() * t.cos() / slope;
    Point { x: 500.0 + 184.0 * x, y: 245.0 - 184.0 * y }
}

pub fn point_of(cell: Cell) -> Point {
    project(cell.latitude(), cell.longitude()).rounded()
}

/// The cell under a point, or `None` beside the globe.
pub fn cell_at(point: Point) -> Option<Cell> {
    if !(project(90.0, 0.0).y..=project(-90.0, 0.0).y).contains(&point.y) {
        return None;
    }
    let miss = |lat: &f64| (project(*lat, 0.0).y - point.y).abs();
    let rows = (-90..90).map(|row| f64::from(row) + 0.5);
    let lat = rows.min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
    let middle = project(lat, 0.0).x;
    Cell::containing(lat, (point.x - middle) / (project(lat, 1.0).x - middle))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_click_finds_the_cell_that_is_drawn_there() {
        for (lat, lon) in [(48.1, 11.6), (-33.9, 151.2), (61.2, -149.9), (0.0, 179.9)] {
            let cell = Cell::containing(lat, lon).unwrap();
            assert_eq!(cell_at(point_of(cell)), Some(cell));
        }
        for (x, y) in [(70.0, 10.0), (500.0, -50.0), (f64::NAN, 200.0), (500.0, f64::NAN)] {
            assert_eq!(cell_at(Point { x, y }), None);
        }
    }
}
