//! Finds the fixtures, and compares what they record with what today's programs give.

use std::{
    fs,
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use nearpeer_tests::Program;
use serde_json::Value;
use tempfile::TempDir;

/// A folder of fixtures.
#[derive(Debug)]
pub struct Fixtures(PathBuf);

/// The fixtures of every release.
pub fn releases() -> Vec<Fixtures> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/fixtures");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let releases: Vec<_> = paths.filter(|path| path.is_dir()).map(Fixtures).collect();
    assert!(!releases.is_empty());
    releases
}

impl Fixtures {
    pub fn folder(&self, name: &str) -> Self {
        Self(self.0.join(name))
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.0.join(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    /// A copy of its files that a program may change.
    pub fn copy(&self) -> TempDir {
        let copy = TempDir::new().unwrap();
        for entry in fs::read_dir(&self.0).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), copy.path().join(entry.file_name())).unwrap();
        }
        copy
    }
}

/// Moves a database's or an export's times forward, as if the release had only just written it.
/// Otherwise its peers and history would expire, and the tests would fail as the fixtures age.
pub struct TimeShift {
    written: u64,
    now: u64,
}

impl TimeShift {
    pub fn of(database: &Fixtures) -> Self {
        let written = database.json("served.json")["at"].as_u64().unwrap();
        Self { written, now: UNIX_EPOCH.elapsed().unwrap().as_secs() }
    }

    fn seconds(&self) -> i64 {
        self.now.cast_signed() - self.written.cast_signed()
    }

    /// Statements for either engine. History moves by whole steps.
    pub fn sql(&self) -> String {
        let (Self { written, now }, seconds) = (self, self.seconds());
        format!(
            "UPDATE peers SET seen = seen + {seconds};
             UPDATE caches SET seen = seen + {seconds}, checked = checked + {seconds};
             UPDATE history SET start = start + ({now} / step - {written} / step) * step;"
        )
    }

    /// Leaves every byte as it is, but for the Unix times of the day before it was written.
    pub fn export(&self, text: &str) -> String {
        let last_day = self.written - 86_400..=self.written;
        let shift = |field: &str| {
            let number = field.trim_end_matches(|c: char| !c.is_ascii_digit());
            match number.parse::<u64>() {
                Ok(time) if last_day.contains(&time) => {
                    let shifted = time.saturating_add_signed(self.seconds());
                    field.replace(number, &shifted.to_string())
                }
                _ => field.to_owned(),
            }
        };
        text.split_inclusive([',', ':', '\n']).map(shift).collect()
    }
}

/// Whether `now` has every field and list entry of `released`. It may have more.
pub fn holds(now: &Value, released: &Value) -> bool {
    match (now, released) {
        (Value::Object(now), Value::Object(released)) => {
            released.iter().all(|(key, old)| now.get(key).is_some_and(|new| holds(new, old)))
        }
        (Value::Array(now), Value::Array(released)) => {
            released.iter().all(|old| now.iter().any(|new| holds(new, old)))
        }
        _ => now == released,
    }
}

#[track_caller]
pub fn assert_holds(now: &Value, released: &Value) {
    assert!(holds(now, released), "released: {released}\nnow: {now}");
}

/// Checks that the database has the rows of a release's JSON Lines export, and no others.
#[track_caller]
pub fn assert_exports(database: &str, released: &str) {
    let rows = |text: &str| -> Vec<Value> {
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };
    let now = rows(&Program::new(&["export", "--database", database]).run_to_end().unwrap());
    let released = rows(released);
    assert_eq!(now.len(), released.len(), "{now:?}");
    let now = Value::from(now);
    for mut row in released {
        // The format's version may rise.
        row.as_object_mut().unwrap().remove("nearpeer_export");
        assert_holds(&now, &Value::from([row]));
    }
}
