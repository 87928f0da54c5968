//! A peer's role and location as one number, by which near peers sort close together.
//!
//! The world is cut into three bands of longitude at the oceans, and the one-degree cells of each
//! band are numbered along a Hilbert curve. Cells with close numbers are close on the ground.

use std::sync::LazyLock;

use nearpeer_rir::{BORDER_KM, Cell, Location};

use super::announce::Role;

/// Cells along each side of a band.
const SIDE: u16 = 128;
const PLACES_PER_BAND: u16 = SIDE * SIDE;
const BANDS: u16 = 3;
/// From here on a place stands for the unplaced peers of one region.
const UNPLACED: u16 = BANDS * PLACES_PER_BAND;
/// The bands begin in the Pacific, so that the next ones begin in the Atlantic and in Siberia.
const WESTERN_EDGE: f64 = -158.0;
/// The rare peers north of this, or more than [`SIDE`] degrees south of it, count as at the edge.
const NORTHERN_EDGE: f64 = 72.0;
const KM_PER_DEGREE: f32 = 111.2;

const COUNTRY_BITS: u32 = 10;
const PLACE_BITS: u32 = 16;
const SEED_BIT: u32 = 1 << (PLACE_BITS + COUNTRY_BITS);

/// The curve as two tables, since following it takes seven dependent steps.
struct Curve {
    /// The column and row at each step.
    cells: Vec<[u8; 2]>,
    /// The step at `row * SIDE + column`.
    steps: Vec<u16>,
}

static CURVE: LazyLock<Curve> = LazyLock::new(|| {
    let cells: Vec<_> = (0..PLACES_PER_BAND).map(cell_at_step).collect();
    let mut steps = vec![0; cells.len()];
    for (step, [column, row]) in (0..).zip(&cells) {
        steps[usize::from(*row) * usize::from(SIDE) + usize::from(*column)] = step;
    }
    Curve { cells, steps }
});

/// Builds the position from the smallest square outward. Two bits choose each square's quadrant.
fn cell_at_step(step: u16) -> [u8; 2] {
    let (mut column, mut row) = (0, 0);
    for level in 0..SIDE.ilog2() {
        let size = 1 << level;
        (column, row) = match (step >> (2 * level)) & 3 {
            0 => (row, column),
            1 => (column, row + size),
            2 => (column + size, row + size),
            _ => (size + (size - 1 - row), size - 1 - column),
        };
    }
    [column, row]
}

fn place_of(cell: Cell) -> u16 {
    let east = (cell.longitude() - WESTERN_EDGE + 360.0) as u16 % 360;
    let row = ((NORTHERN_EDGE - cell.latitude()) as u16).min(SIDE - 1);
    east / SIDE * PLACES_PER_BAND + CURVE.steps[usize::from(row * SIDE + east % SIDE)]
}

/// From the highest bit down: role, place and country.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site(u32);

impl Site {
    /// Every leecher's site is lower, and no seed's.
    pub const LOWEST_SEED: Self = Self(SEED_BIT);

    pub fn new(role: Role, location: Location) -> Self {
        let place = location.cell.map_or(UNPLACED + location.region as u16, place_of);
        let country = location.country.map_or(0, |country| {
            let letters = country.as_str().as_bytes();
            u32::from(letters[0] - b'A') * 26 + u32::from(letters[1] - b'A') + 1
        });
        Self(u32::from(place) << COUNTRY_BITS | country).with_role(role)
    }

    pub fn role(self) -> Role {
        if self.0 & SEED_BIT == 0 { Role::Leecher } else { Role::Seed }
    }

    pub fn with_role(self, role: Role) -> Self {
        match role {
            Role::Leecher => Self(self.0 & !SEED_BIT),
            Role::Seed => Self(self.0 | SEED_BIT),
        }
    }

    fn place(self) -> u16 {
        (self.0 >> COUNTRY_BITS) as u16
    }

    fn country(self) -> u32 {
        self.0 % (1 << COUNTRY_BITS)
    }

    /// Its band of longitude. Unplaced peers have one to themselves.
    pub fn band(self) -> u16 {
        self.place() / PLACES_PER_BAND
    }

    /// Degrees east of the western edge and south of the northern one.
    fn position(self, curve: &Curve) -> Option<(f32, f32)> {
        let [column, row] = curve.cells[usize::from(self.place() % PLACES_PER_BAND)];
        let east = self.band() * SIDE + u16::from(column);
        (self.place() < UNPLACED).then(|| (east.into(), row.into()))
    }
}

/// Measures from one site to many, on a flat map. That is exact enough to rank the nearest.
pub struct Ruler {
    curve: &'static Curve,
    from: Site,
    position: (f32, f32),
    /// How much shorter a degree of longitude is here than one of latitude.
    narrowing: f32,
}

impl Ruler {
    /// None for a site with no known place.
    pub fn new(from: Site) -> Option<Self> {
        let curve = &*CURVE;
        let position = from.position(curve)?;
        let narrowing = (NORTHERN_EDGE as f32 - position.1).to_radians().cos();
        Some(Self { curve, from, position, narrowing })
    }

    /// With the cost of a border, as in the directory. None for a site with no known place.
    #[inline]
    pub fn km_to(&self, site: Site) -> Option<u32> {
        let (east, south) = site.position(self.curve)?;
        let across = (east - self.position.0).abs();
        let across = across.min(360.0 - across) * self.narrowing;
        let down = south - self.position.1;
        let border = if site.country() == self.from.country() { 0 } else { BORDER_KM };
        Some(((across * across + down * down).sqrt() * KM_PER_DEGREE) as u32 + border)
    }
}

#[cfg(test)]
mod tests {
    use nearpeer_rir::Region;

    use super::*;

    #[test]
    fn the_curve_visits_every_cell_once_and_never_jumps() {
        for pair in CURVE.cells.windows(2) {
            assert_eq!(pair[0][0].abs_diff(pair[1][0]) + pair[0][1].abs_diff(pair[1][1]), 1);
        }
        let distinct: std::collections::HashSet<_> = CURVE.cells.iter().collect();
        assert_eq!(distinct.len(), usize::from(PLACES_PER_BAND));
    }

    #[test]
    fn the_ruler_agrees_with_the_directory_on_nearby_places() {
        let at = |latitude, longitude, country: &str| {
            let cell = Cell::containing(latitude, longitude);
            Location::new(Region::Ripencc, country.parse().ok(), cell)
        };
        let pairs = [
            (at(52.5, 13.4, "DE"), at(48.1, 11.6, "DE")),
            (at(52.5, 13.4, "DE"), at(48.9, 2.3, "FR")),
            (at(-33.9, 151.2, "AU"), at(-37.8, 145.0, "AU")),
            (at(21.3, -157.8, "US"), at(22.0, -159.5, "US")),
            (at(13.7, 100.5, "TH"), at(16.8, 96.2, "MM")),
        ];
        for (a, b) in pairs {
            let ruler = Ruler::new(Site::new(Role::Seed, a)).unwrap();
            let km = ruler.km_to(Site::new(Role::Leecher, b)).unwrap();
            let exact = a.distance_km(&b).unwrap();
            assert!(km.abs_diff(exact) <= exact / 15, "{km} for {exact}");
        }
    }
}
