use std::num::NonZeroU16;
use std::sync::LazyLock;
use std::{array, fmt};

const EARTH_RADIUS_KM: f64 = 6371.0;
const ROWS: usize = 180;
const COLUMNS: usize = 360;

/// Sine and cosine at the centre of each row and column.
struct Trigonometry {
    rows: [(f64, f64); ROWS],
    columns: [(f64, f64); COLUMNS],
}

static TRIGONOMETRY: LazyLock<Trigonometry> = LazyLock::new(|| Trigonometry {
    rows: array::from_fn(|row| (row as f64 - 89.5).to_radians().sin_cos()),
    columns: array::from_fn(|column| (column as f64 - 179.5).to_radians().sin_cos()),
});

/// A patch of the Earth one degree of latitude by one of longitude.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell(NonZeroU16);

impl Cell {
    /// The cell around a point, or `None` outside ±90° of latitude and ±180° of longitude.
    pub fn containing(latitude: f64, longitude: f64) -> Option<Cell> {
        if !(latitude.abs() <= 90.0 && longitude.abs() <= 180.0) {
            return None;
        }
        let row = ((latitude.floor() + 90.0) as usize).min(ROWS - 1);
        let column = (longitude.floor() + 180.0) as usize % COLUMNS;
        Cell::from_number((row * COLUMNS + column + 1) as u16)
    }

    /// Cells are numbered from 1, row by row from the south-west.
    pub(crate) fn from_number(number: u16) -> Option<Cell> {
        NonZeroU16::new(number).filter(|_| usize::from(number) <= ROWS * COLUMNS).map(Cell)
    }

    #[inline]
    fn row_and_column(self) -> (usize, usize) {
        let index = usize::from(self.0.get() - 1);
        (index / COLUMNS, index % COLUMNS)
    }

    /// Degrees north of the centre.
    pub fn latitude(self) -> f64 {
        self.row_and_column().0 as f64 - 89.5
    }

    /// Degrees east of the centre.
    pub fn longitude(self) -> f64 {
        self.row_and_column().1 as f64 - 179.5
    }

    /// The centre on the unit sphere. Straight lines between these order cells as great circles do.
    #[inline]
    pub fn unit_vector(self) -> [f64; 3] {
        let (row, column) = self.row_and_column();
        let table = &*TRIGONOMETRY;
        let ((sin_lat, cos_lat), (sin_lon, cos_lon)) = (table.rows[row], table.columns[column]);
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    }

    /// The great-circle distance between the centres, rounded.
    #[inline]
    pub fn distance_km(self, other: Cell) -> u32 {
        if self == other {
            return 0;
        }
        let (a, b) = (self.unit_vector(), other.unit_vector());
        let [x, y, z] = array::from_fn(|axis| a[axis] - b[axis]);
        let half_chord = ((x * x + y * y + z * z).sqrt() / 2.0).min(1.0);
        (2.0 * EARTH_RADIUS_KM * half_chord.asin() + 0.5) as u32
    }
}

impl fmt::Debug for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cell").field(&self.latitude()).field(&self.longitude()).finish()
    }
}
