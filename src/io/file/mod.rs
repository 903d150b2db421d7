//! Graph files and trajectories.
//!
//! [`read`] takes g2o, TORO, pyfg and `.cfgo`. [`write()`] gives g2o, pyfg, `.cfgo`, TUM and JSON.
//! [`Check`] judges another solver's map of a file, and [`MapEditor`] edits the landmarks of a saved one.
//!
//! ```no_run
//! use cfgo::io::file::{self, Map, ReadOptions};
//!
//! let graph = file::read("intel.g2o", &ReadOptions::default())?.into_graph();
//! let solution = cfgo::solve(&graph, &cfgo::Options::default())?;
//! for note in file::write("intel.tum", &Map::solved(&graph, &solution))? {
//!     eprintln!("{note}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod atomic;
mod check;
mod editor;
mod ids;
mod map;
mod matrix;
mod omissions;
mod parameter_file;
mod read;
mod rejections;
mod report;
mod saved_map;
mod statement;
mod write;

pub use atomic::write_atomically;
pub use check::{Check, CheckError, Verdict};
pub use editor::{Change, EditError, MapEditor, SavedLandmark};
pub use map::Map;
pub use parameter_file::ParameterFile;
pub use read::{
    Estimate, GraphFile, Matrices, NoiseModel, ReadError, ReadOptions, RotationError, read, read_from,
};
pub use report::Report;
pub(crate) use report::{counted, significant};
pub use saved_map::{MapFileError, saved_map};
pub use write::{Format, WriteError, write};

use crate::graph::{Measurement, Site};

/// The newest version of the `.cfgo` format. A graph is written in the oldest that holds it.
const NATIVE_VERSION: u32 = 3;
/// The comment after `end` which says that the rotation weights are a planar file's. Version 1 has no record for it.
const DOUBLED_ROTATION_WEIGHTS: &str = "# doubled rotation weights";

/// The ends of a measurement that may each be a landmark or a pose.
fn points(measurement: &Measurement) -> impl Iterator<Item = Site> + use<> {
    let sites = match measurement {
        Measurement::Sighting(sighting) => [Some(sighting.target), None],
        Measurement::Range(range) => [Some(range.from), Some(range.to)],
        Measurement::PointPrior(prior) => [Some(prior.site), None],
        _ => [None; 2],
    };
    sites.into_iter().flatten()
}

/// The extension of `path` in lower case, or nothing.
pub(crate) fn extension(path: &std::path::Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
