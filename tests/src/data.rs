//! Finds the real-world data that some tests use. It is not part of the repository.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The test data folder: `$NEARPEER_TEST_DATA`, else `../shared/data` beside the checkout.
///
/// Without it, says that the calling test was skipped and returns `None`; panics if `CI` is set.
pub fn data_folder() -> Option<PathBuf> {
    let folder = env::var_os("NEARPEER_TEST_DATA").map_or_else(
        || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data"),
        PathBuf::from,
    );
    if folder.is_dir() {
        return Some(folder);
    }
    let missing = format!("no test data in {}; set NEARPEER_TEST_DATA", folder.display());
    assert!(env::var_os("CI").is_none(), "{missing}");
    // Not `eprintln!`, whose output the test runner hides when a test passes.
    let _ = writeln!(io::stderr(), "skipped: {missing}");
    None
}
