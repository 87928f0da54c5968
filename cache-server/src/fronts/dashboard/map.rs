//! The world map of all peers.

use std::cmp::Reverse;

use nearpeer_rir::Cell;

use super::{
    labels::{Area, Labels, Mark, Style},
    projection::{Point, point_of},
};
use crate::{audit::report::Place, places};

/// Natural Earth's outlines (public domain), as `outlines.py` makes them.
pub const LAND: &str = include_str!("land.path");
pub const VIEW_BOX: &str = "60 0 920 440";
const FRAME: Area = Area { left: 60.0, top: 0.0, right: 980.0, bottom: 440.0 };
/// Places nearer than this share a bubble.
const MERGE_WITHIN: f64 = 13.0;
const LARGEST_RADIUS: f64 = 17.0;
/// A label may cover a bubble that is smaller.
const SMALLEST_OBSTACLE: f64 = 2.5;
/// The largest bubbles always try for a label; the others only at this distance from a named one.
const ALWAYS_NAMED: usize = 3;
const NAMES_APART: f64 = 36.0;
const MOST_NAMES: usize = 30;
const STYLES: [&Style; 2] = [
    &Style { screen: "wide", font_size: 11.0, most: 18, gaps: &[3.0, 14.0, 26.0, 40.0] },
    &Style { screen: "narrow", font_size: 29.0, most: 5, gaps: &[4.0, 24.0] },
];

pub struct Bubble {
    pub at: Point,
    pub radius: f64,
    pub peers: u64,
    /// The fullest of its places.
    pub cell: Cell,
    pub name: String,
}

pub struct Map {
    /// Largest first, so that small bubbles are drawn on top.
    pub bubbles: Vec<Bubble>,
    pub labels: [Labels; 2],
}

impl Map {
    pub fn new(places: &[Place]) -> Self {
        let bubbles = bubbles(places);
        let mark = |bubble: &Bubble| Mark { at: bubble.at, radius: bubble.radius };
        let obstacles: Vec<_> =
            bubbles.iter().map(mark).filter(|mark| mark.radius >= SMALLEST_OBSTACLE).collect();
        let mut names: Vec<(&str, Mark)> = Vec::new();
        for bubble in &bubbles {
            let is_apart =
                names.iter().all(|(_, other)| other.at.distance(bubble.at) > NAMES_APART);
            if (names.len() < ALWAYS_NAMED || (is_apart && names.len() < MOST_NAMES))
                && let Some(city) = places::city_near(bubble.cell, None)
            {
                names.push((city.name, mark(bubble)));
            }
        }
        let labels = STYLES.map(|style| Labels::new(&names, &obstacles, FRAME, style));
        Self { bubbles, labels }
    }
}

fn bubbles(places: &[Place]) -> Vec<Bubble> {
    let mut bubbles: Vec<Bubble> = Vec::new();
    for place in places {
        let Some(cell) = Cell::containing(place.lat, place.lon) else { continue };
        let at = point_of(cell);
        match bubbles.iter_mut().find(|bubble| bubble.at.distance(at) < MERGE_WITHIN) {
            Some(bubble) => bubble.peers = bubble.peers.saturating_add(place.peers),
            None => {
                let name = places::describe(cell, None);
                bubbles.push(Bubble { at, radius: 0.0, peers: place.peers, cell, name });
            }
        }
    }
    bubbles.sort_by_key(|bubble| Reverse(bubble.peers));
    let most = bubbles.first().map_or(0, |bubble| bubble.peers).max(20) as f64;
    for bubble in &mut bubbles {
        bubble.radius = (LARGEST_RADIUS * (bubble.peers as f64 / most).sqrt()).max(1.8);
    }
    bubbles
}
