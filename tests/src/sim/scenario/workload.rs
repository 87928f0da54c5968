//! Kellerer and Schollmeier's users: what they share, how long they stay and how often they search.

use nearpeer_client::Item;
use rand::RngExt;
use rand::rngs::StdRng;

use super::item;

pub const ITEMS: usize = 100;
/// The chance that a node has a given item.
pub const REPLICATION: f64 = 0.0055;
pub const CATALOGUE: usize = (ITEMS as f64 / REPLICATION) as usize;
pub const SESSION_S: f64 = 900.0;
pub const SEARCHES_A_SESSION: usize = 2;

/// A name of ten scrambled digits, different for each number, and the paper's four keywords.
pub fn item_with_keywords(number: usize) -> Item {
    let name = format!("{:010x}", (number as u64 * 0x9e_3779_b97f) % (1 << 40));
    let Item { size, hash, .. } = item(number);
    Item::new(&name, size, hash).with_keywords("north south east west")
}

/// The positions in the catalogue of a newcomer's items.
pub fn draw_items(rng: &mut StdRng) -> Vec<usize> {
    rand::seq::index::sample(rng, CATALOGUE, ITEMS).into_vec()
}

/// The position of an item that a node with `own` lacks.
pub fn draw_wish(own: &[usize], rng: &mut StdRng) -> usize {
    loop {
        let number = rng.random_range(0..CATALOGUE);
        if !own.contains(&number) {
            return number;
        }
    }
}
