//! The remaining energy, as the P2P metric needs it.

use std::{fs, path::Path};

const POWER_SUPPLIES: &str = "/sys/class/power_supply";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Energy {
    Given(f64),
    Battery,
}

/// Off the runtime, since a battery's controller can take its time.
pub(super) async fn read_battery() -> f64 {
    tokio::task::spawn_blocking(|| charge(Path::new(POWER_SUPPLIES))).await.unwrap_or(1.0)
}

/// The mean charge of the machine's batteries while one is draining, and otherwise 1.
fn charge(supplies: &Path) -> f64 {
    let (mut charges, mut draining) = (Vec::new(), false);
    for supply in fs::read_dir(supplies).into_iter().flatten().flatten() {
        let read = |name| fs::read_to_string(supply.path().join(name)).unwrap_or_default();
        // A mouse's battery has the scope "Device".
        if read("type").trim() == "Battery"
            && read("scope").trim() != "Device"
            && let Ok(percent) = read("capacity").trim().parse::<u8>()
        {
            charges.push(f64::from(percent.min(100)) / 100.0);
            draining |= read("status").trim() == "Discharging";
        }
    }
    if draining { charges.iter().sum::<f64>() / charges.len() as f64 } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_machines_own_draining_battery_counts() {
        let supplies = tempfile::tempdir().unwrap();
        let battery = |name: &str, scope: &str, status: &str, capacity: &str| {
            let folder = supplies.path().join(name);
            fs::create_dir_all(&folder).unwrap();
            let files =
                [("type", "Battery"), ("scope", scope), ("status", status), ("capacity", capacity)];
            for (file, text) in files {
                fs::write(folder.join(file), format!("{text}\n")).unwrap();
            }
            charge(supplies.path())
        };
        assert_eq!(charge(&supplies.path().join("missing")), 1.0);
        assert_eq!(battery("mouse", "Device", "Discharging", "5"), 1.0);
        assert_eq!(battery("BAT0", "System", "Charging", "25"), 1.0);
        assert_eq!(battery("BAT0", "System", "Discharging", "25"), 0.25);
        assert_eq!(battery("BAT1", "System", "Not charging", "75"), 0.5);
    }
}
