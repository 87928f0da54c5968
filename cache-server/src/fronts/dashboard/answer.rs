//! An answer drawn on maps, beside a random one.

use askama::Template;
use nearpeer_rir::Cell;

use super::{
    asker::Asker,
    close_up::{self, CloseUp, Dot},
    format,
    labels::Labels,
    map,
    projection::{Point, point_of},
};
use crate::directory::Neighbour;

/// Places are 1° cells, which cannot tell shorter distances apart.
const RESOLUTION_KM: f64 = 100.0;
const DOT_RADIUS: f64 = 6.5;

/// All that the page learns of a peer in an answer.
#[derive(Clone, Copy)]
pub struct Offered {
    cell: Option<Cell>,
    far: bool,
}

impl From<&Neighbour<'_>> for Offered {
    fn from(peer: &Neighbour) -> Self {
        Self { cell: peer.location.cell, far: peer.remote }
    }
}

#[derive(Template)]
#[template(path = "answer.html")]
pub struct Answer {
    pub whereabouts: String,
    asker: Point,
    sides: [Side; 2],
    /// The close-up's countries and scale.
    land: String,
    scale: (f64, String),
}

struct Side {
    class: &'static str,
    title: &'static str,
    /// What its dots in the close-up are.
    noun: &'static str,
    distance: String,
    caption: String,
    links: Vec<Link>,
    dots: Vec<Dot>,
    labels: [Labels; 2],
}

struct Link {
    to: Point,
    /// The control point of its arc.
    bend: Point,
    radius: f64,
    far: bool,
}

impl Answer {
    pub fn new(asker: Asker, given: &[Offered], random: &[Offered]) -> Self {
        let home = asker.cell;
        let (far, near): (Vec<Offered>, Vec<Offered>) = given.iter().partition(|peer| peer.far);
        let close_up = CloseUp::around(home, &cells(&near).collect::<Vec<_>>());

        let mut caption = format!("on average to {}.", format::counted(near.len(), "near peer"));
        if !far.is_empty() {
            caption += &format!(
                " With the {} the network in one piece: {}.",
                match far.len() {
                    1 => "far one that keeps".to_owned(),
                    count => format!("{count} far ones that keep"),
                },
                mean_distance(home, given)
            );
        }
        let dots = close_up.dots(cells(&near));
        let ours = Side {
            class: "given",
            title: "nearpeer",
            noun: "near peer",
            distance: mean_distance(home, &near),
            caption: caption + &unplaced_note(given),
            links: links(home, given),
            labels: close_up.cities(&dots),
            dots,
        };
        let drawn = format::counted(random.len(), "peer");
        let dots = close_up.dots(cells(random));
        let theirs = Side {
            class: "random",
            title: "A random cache",
            noun: "peer",
            distance: mean_distance(home, random),
            caption: format!("on average to {drawn} from anywhere.{}", unplaced_note(random)),
            links: links(home, random),
            labels: close_up.cities(&dots),
            dots,
        };
        Self {
            whereabouts: asker.whereabouts,
            asker: point_of(home),
            land: close_up.land(),

            scale: close_up.scale(),
            sides: [ours, theirs],
        }
    }
}

fn cells(peers: &[Offered]) -> impl Iterator<Item = Cell> {
    peers.iter().filter_map(|peer| peer.cell)
}

fn mean_distance(home: Cell, peers: &[Offered]) -> String {
    let total: u32 = cells(peers).map(|cell| home.distance_km(cell)).sum();
    let count = cells(peers).count();
    match (count > 0).then(|| f64::from(total) / count as f64) {
        Some(km) if km < RESOLUTION_KM => format!("under {}", format::km(&Some(RESOLUTION_KM))),
        mean => format::km(&mean),
    }
}

fn unplaced_note(peers: &[Offered]) -> String {
    match peers.len() - cells(peers).count() {
        0 => String::new(),
        count => format!(" Left out because their location is unknown: {count}."),
    }
}

fn links(home: Cell, peers: &[Offered]) -> Vec<Link> {
    let from = point_of(home);
    let link = |peer: &Offered| {
        let to = point_of(peer.cell?);
        let rise = (to.x - from.x).abs() / 6.0;
        let bend = Point { x: from.x.midpoint(to.x), y: from.y.midpoint(to.y) - rise };
        // A dot under the asker grows, to show around it.
        let radius = if from.distance(to) < DOT_RADIUS { 2.0 * DOT_RADIUS } else { DOT_RADIUS };
        Some(Link { to, bend: bend.rounded(), radius, far: peer.far })
    };
    peers.iter().filter_map(link).collect()
}
