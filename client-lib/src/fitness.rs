//! The P2P metric's formula, and its inputs as the system reports them.

use std::{fs, io, path::Path};

use nearpeer_overlay::routing::{ENERGY_WEIGHT, FULL_SCORE_LINKS, p2p_metric};

use crate::Metric;

/// What the P2P metric is made of: W = f · (β · energy + (1 − β) · links / most links).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fitness {
    /// Remaining energy, from 0 to 1. Mains power counts as 1.
    pub energy: f64,
    /// A peer that shares nothing has metric 0.
    pub freeloader: bool,
    /// Links to ultrapeers.
    pub links: usize,
    /// The number of links that earns the full share: 4 by default.
    pub most_links: usize,
    /// The weight of energy against links: 0.7 by default.
    pub beta: f64,
}

impl Default for Fitness {
    fn default() -> Self {
        Self {
            energy: 1.0,
            freeloader: false,
            links: 0,
            most_links: FULL_SCORE_LINKS,
            beta: ENERGY_WEIGHT,
        }
    }
}

impl Fitness {
    /// The default, with the energy that Linux reports now. Mains power counts as full, and so
    /// does a system that reports no battery: elsewhere, set [`Fitness::energy`] yourself.
    pub fn from_system() -> Self {
        Self { energy: energy(Path::new("/sys/class/power_supply")), ..Self::default() }
    }

    /// Sets [`Fitness::freeloader`] by whether `folder` holds a file with content, at any depth.
    /// Symbolic links, hidden names and unreadable subfolders do not count.
    ///
    /// # Errors
    /// If the folder itself cannot be read.
    pub fn sharing(self, folder: impl AsRef<Path>) -> io::Result<Self> {
        Ok(Self { freeloader: !holds_content(folder.as_ref())?, ..self })
    }

    /// The metric. Values outside their ranges count as the nearest end.
    pub fn metric(&self) -> Metric {
        if self.freeloader {
            return Metric::ZERO;
        }
        p2p_metric(self.energy, self.links, self.most_links, self.beta)
    }
}

fn energy(supplies: &Path) -> f64 {
    let mut charges = Vec::new();
    for supply in fs::read_dir(supplies).into_iter().flatten().flatten() {
        let read = |name: &str| fs::read_to_string(supply.path().join(name)).unwrap_or_default();
        let is = |name, value| read(name).trim() == value;
        let number = |name: &str| read(name).trim().parse::<f64>().ok();
        let share = |of| Some(number(&format!("{of}_now"))? / number(&format!("{of}_full"))?);
        // A mouse's battery is listed too.
        if is("scope", "Device") || is("present", "0") {
            continue;
        }
        if is("type", "Battery") {
            let charge = number("capacity").map(|percent| percent / 100.0);
            charges.extend(charge.or_else(|| share("energy")).or_else(|| share("charge")));
        } else if number("online").is_some_and(|online| online > 0.0) {
            return 1.0;
        }
    }
    let mean = charges.iter().sum::<f64>() / charges.len() as f64;
    if mean.is_finite() { mean.clamp(0.0, 1.0) } else { 1.0 }
}

fn holds_content(folder: &Path) -> io::Result<bool> {
    Ok(fs::read_dir(folder)?.flatten().any(|entry| {
        let hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        !hidden
            && entry.metadata().is_ok_and(|found| {
                found.is_file() && found.len() > 0
                    || found.is_dir() && holds_content(&entry.path()).unwrap_or(false)
            })
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A folder with the files of a text such as `a/b=1 c=2`.
    fn folder(files: &str) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files.split_whitespace().filter_map(|file| file.split_once('=')) {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        folder
    }

    #[test]
    fn the_metric_follows_the_formula() {
        let fitness = Fitness { energy: 0.5, links: 2, ..Fitness::default() };
        assert_eq!(fitness.metric().get(), 0.5);
        assert_eq!(Fitness { links: 9, ..fitness }.metric().get(), 0.65);
        assert_eq!(Fitness { freeloader: true, ..fitness }.metric(), Metric::ZERO);
    }

    #[test]
    fn energy_is_the_batteries_charge_unless_on_mains() {
        for (files, expected) in [
            ("", 1.0),
            ("B/type=Battery B/capacity=40 AC/type=Mains AC/online=0", 0.4),
            ("B/type=Battery B/capacity=40 AC/type=Mains AC/online=1", 1.0),
            ("B/type=Battery B/capacity=75 C/type=Battery C/energy_now=1 C/energy_full=4", 0.5),
            ("M/type=Battery M/scope=Device M/capacity=5", 1.0),
            ("B/type=Battery B/charge_now=0 B/charge_full=0", 1.0),
        ] {
            assert_eq!(energy(folder(files).path()), expected, "{files}");
        }
    }

    #[test]
    fn a_freeloader_shares_no_content() {
        let freeloads = |files| Fitness::default().sharing(folder(files)).unwrap().freeloader;
        assert!(freeloads("empty= .git/config=x"));
        assert!(!freeloads("a/b/song=x"));
    }
}
