//! Finds the public benchmarks, which live beside the repository and not in it.

use std::io::Write;
use std::path::{Path, PathBuf};

/// The path of `relative` in `../shared/data` (or in `$CFGO_DATA`).
///
/// Where that folder is absent it says that the test was skipped and gives `None`, or fails under `CI=true`.
pub fn shared_data(relative: &str) -> Option<PathBuf> {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let folder = std::env::var_os("CFGO_DATA").map_or(beside, PathBuf::from);
    if folder.is_dir() {
        return Some(folder.join(relative));
    }
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{} is missing", folder.display());
    // Straight to the stream: the test harness would swallow `eprintln!`.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    std::io::stderr()
        .write_all(format!("skipped {test}: {} is absent\n", folder.display()).as_bytes())
        .unwrap();
    None
}
