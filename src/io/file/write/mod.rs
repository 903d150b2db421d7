//! Writes a graph or its estimate, in the format that the file's extension names.

mod estimate;
mod foreign;
mod names;
mod native;
mod records;

use std::fmt;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::{Map, extension, write_atomically};

/// A format that [`write()`] gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// `.cfgo`: any graph, exactly.
    Cfgo,
    /// `.g2o`: a graph with integer ids and no ranges.
    G2o,
    /// `.pyfg`: a graph with ranges, but no sensor offsets or fixed variables.
    Pyfg,
    /// `.tum`: a trajectory.
    Tum,
    /// `.json`: the value of every pose and landmark, by id.
    Json,
}

impl Format {
    /// The format that the extension of `path` names, in any letter case.
    ///
    /// # Errors
    /// It names none.
    pub fn of(path: impl AsRef<Path>) -> Result<Self, WriteError> {
        match extension(path.as_ref()).as_str() {
            "cfgo" => Ok(Self::Cfgo),
            "g2o" => Ok(Self::G2o),
            "pyfg" => Ok(Self::Pyfg),
            "tum" => Ok(Self::Tum),
            "json" => Ok(Self::Json),
            _ => {
                Err(WriteError::new(path.as_ref(), "the extension must be .cfgo, .g2o, .pyfg, .tum or .json"))
            }
        }
    }
}

/// Why a file was not written. What was at its path is still there.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub struct WriteError {
    path: PathBuf,
    cause: String,
}

impl WriteError {
    pub(crate) fn new(path: &Path, cause: impl fmt::Display) -> Self {
        Self { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn stale_estimate(path: &Path) -> Self {
        Self::new(path, "the estimate is of another graph, or this one has grown since")
    }
}

/// Writes `map` atomically, in the [`Format`] of `path`, and says what that format could not keep.
///
/// In a graph format the estimate becomes the initial values. A graph that was written with nothing to say
/// solves to the same objective. A TUM file holds one trajectory, so with several robots `path` gets the first,
/// and each also gets a file `STEM.ROBOT.tum` beside it.
///
/// # Errors
/// The extension is unknown, the estimate is not of this graph, or the file system fails.
pub fn write(path: impl AsRef<Path>, map: &Map) -> Result<Vec<String>, WriteError> {
    let path = path.as_ref();
    let format = Format::of(path)?;
    let values = map.values().ok_or_else(|| WriteError::stale_estimate(path))?;
    let mut notes = Notes::default();
    match format {
        Format::Cfgo => write_atomically(path, |out| native::write(out, map)),
        Format::G2o | Format::Pyfg => {
            write_atomically(path, |out| foreign::write(out, format, map, &values, &mut notes))
        }
        Format::Json => write_atomically(path, |out| estimate::write_json(out, map, &values)),
        Format::Tum => return estimate::write_tum(path, map, &values),
    }?;
    Ok(notes.0.into_iter().map(|(loss, count)| format!("{loss} ({count})")).collect())
}

/// How often each kind of loss happened.
#[derive(Default)]
struct Notes(IndexMap<&'static str, usize>);

impl Notes {
    fn add(&mut self, loss: &'static str, count: usize) {
        if count > 0 {
            *self.0.entry(loss).or_default() += count;
        }
    }
}

/// Numbers, each after a space, with the fewest digits that read back exactly.
struct Numbers<T>(T);

impl<T: AsRef<[f64]>> fmt::Display for Numbers<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().iter().try_for_each(|number| match number.abs() {
            size if size == 0.0 || (1e-5..1e16).contains(&size) => write!(out, " {number}"),
            _ => write!(out, " {number:e}"),
        })
    }
}

/// The upper triangle of a matrix, by rows.
fn upper_triangle(matrix: &nalgebra::DMatrix<f64>) -> Numbers<Vec<f64>> {
    let size = matrix.nrows();
    Numbers((0..size).flat_map(|row| (row..size).map(move |column| matrix[(row, column)] + 0.0)).collect())
}

/// `x y z qx qy qz qw`.
fn spatial(pose: crate::graph::Pose) -> Numbers<[f64; 7]> {
    let ([x, y, z], [qx, qy, qz, qw]) = (pose.position(), pose.quaternion());
    Numbers([x, y, z, qx, qy, qz, qw])
}

/// Nanoseconds, displayed as seconds with every digit.
#[derive(Clone, Copy)]
struct Seconds(i64);

impl Seconds {
    /// Stands in for a stamp where a pose has none.
    fn counting(index: usize) -> Self {
        Self((index as i64).saturating_mul(1_000_000_000))
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, size) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        write!(out, "{sign}{}.{:09}", size / 1_000_000_000, size % 1_000_000_000)
    }
}
