//! The world map. Equal Earth keeps areas true, so no region looks emptier than it is.

use crate::audit::report::Place;

/// Natural Earth's outlines (public domain), as `outlines.py` makes them.
pub const LAND: &str = include_str!("land.path");
/// Places nearer than this, on a map 1,000 wide, share a bubble.
const MERGE_WITHIN: f64 = 13.0;
const LARGEST_RADIUS: f64 = 17.0;

pub struct Bubble {
    pub x: f64,
    pub y: f64,
    pub radius: f64,
    pub peers: u64,
}

fn project(place: &Place) -> (f64, f64) {
    let t = (3f64.sqrt() / 2.0 * place.lat.to_radians().sin()).asin();
    let y = 1.340264 * t - 0.081106 * t.powi(3) + 0.000893 * t.powi(7) + 0.003796 * t.powi(9);
    let slope = 1.340264 - 0.243318 * t.powi(2) + 0.006251 * t.powi(6) + 0.034164 * t.powi(8);
    let x = 2.0 / 3f64.sqrt() * place.lon.to_radians() * t.cos() / slope;
    (500.0 + 184.0 * x, 245.0 - 184.0 * y)
}

/// Largest first, so that small bubbles are drawn on top.
pub fn bubbles(places: &[Place]) -> Vec<Bubble> {
    let mut bubbles: Vec<Bubble> = Vec::new();
    for place in places {
        let (x, y) = project(place);
        let near = |b: &&mut Bubble| (b.x - x).powi(2) + (b.y - y).powi(2) < MERGE_WITHIN.powi(2);
        match bubbles.iter_mut().find(near) {
            Some(bubble) => bubble.peers += place.peers,
            None => bubbles.push(Bubble { x, y, radius: 0.0, peers: place.peers }),
        }
    }
    bubbles.sort_by_key(|bubble| std::cmp::Reverse(bubble.peers));
    let most = bubbles.first().map_or(0, |bubble| bubble.peers).max(20) as f64;
    for bubble in &mut bubbles {
        bubble.radius = (LARGEST_RADIUS * (bubble.peers as f64 / most).sqrt()).max(1.8);
    }
    bubbles
}
