//! Reads a graph file: bytes to lines, lines to records, records to a graph.

mod conventions;
mod dialect;
mod draft;
mod estimate;
mod fields;
mod full_cost;
mod g2o;
mod graph_file;
mod hdl;
mod lines;
mod native;
mod options;
mod pyfg;
mod warnings;
mod weights;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::extension;
use crate::graph::GraphError;
use draft::Draft;
pub use estimate::Estimate;
use fields::{Commas, Fields};
pub use graph_file::GraphFile;
use lines::Lines;
pub use options::{Matrices, NoiseModel, ReadOptions, RotationError};

/// Why a file was refused. It displays as `file:line: cause`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError {
    path: PathBuf,
    fault: Fault,
}

impl ReadError {
    /// The line at fault, counted from 1, unless it is the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.fault.line
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.fault.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(out, "{}{line}: {}", self.path.display(), self.fault.cause)
    }
}

impl std::error::Error for ReadError {}

/// What is wrong, before the file's name is known.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Fault {
    line: Option<usize>,
    cause: String,
}

impl Fault {
    fn new(cause: impl fmt::Display) -> Self {
        Self { line: None, cause: cause.to_string() }
    }

    /// Blames `line`, unless another is blamed already.
    fn at(mut self, line: usize) -> Self {
        self.line.get_or_insert(line);
        self
    }
}

impl From<GraphError> for Fault {
    fn from(error: GraphError) -> Self {
        Self::new(error)
    }
}

/// Reads a g2o, TORO, pyfg or `.cfgo` file, which may be gzipped.
///
/// It streams: time and memory are linear in the size of the graph.
///
/// # Errors
/// The file cannot be read, breaks its format, or is past a limit. Only a `.cfgo` file may have no edges.
pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<GraphFile, ReadError> {
    let path = path.as_ref();
    read_from(open(path).map_err(|fault| ReadError { path: path.to_owned(), fault })?, path, options)
}

fn open(path: &Path) -> Result<File, Fault> {
    if path.is_dir() {
        return Err(Fault::new("this is a folder, not a graph file (for a bag, use `cfgo replay`)"));
    }
    File::open(path).map_err(Fault::new)
}

/// As [`read`], from any source. `name` stands in errors, and its extension tells pyfg from g2o; where it
/// does not, the first record does.
///
/// # Errors
/// As [`read`].
pub fn read_from(
    source: impl Read,
    name: impl AsRef<Path>,
    options: &ReadOptions,
) -> Result<GraphFile, ReadError> {
    let name = name.as_ref();
    parse(source, name, options).map_err(|fault| ReadError { path: name.to_owned(), fault })
}

fn parse(source: impl Read, name: &Path, options: &ReadOptions) -> Result<GraphFile, Fault> {
    let mut parser = None;
    each_record(source, |fields| {
        parser.get_or_insert_with(|| Parser::choose(name, fields, options)).record(fields)
    })?;
    match parser.ok_or_else(|| Fault::new("the file is empty: it has no edges"))? {
        Parser::G2o(draft) | Parser::Pyfg(draft) => draft.finish()?.with_conventions(options.rotation_error),
        Parser::Native(native) => {
            let mut file = native.finish()?;
            let is_isotropic = file.graph.factors().iter().all(|entry| entry.information.is_none());
            if options.noise == NoiseModel::Full && is_isotropic {
                file.warnings.push("the file holds no matrices, so its noise stays isotropic".into());
            }
            Ok(GraphFile { rotation_error: options.rotation_error, ..file })
        }
    }
}

/// Hands every line that is not blank or a comment to `take`.
fn each_record(
    source: impl Read,
    mut take: impl FnMut(&mut Fields) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (mut lines, mut commas) = (Lines::new(source)?, Commas::default());
    while let Some((line, text)) = lines.next()? {
        if let Some(mut fields) = Fields::new(&text, line, &mut commas) {
            take(&mut fields).map_err(|fault| fault.at(line))?;
        }
    }
    commas.check()
}

/// The extension, apart from gzip's.
fn format_of(name: &Path) -> String {
    extension(&if extension(name) == "gz" { name.with_extension("") } else { name.to_owned() })
}

enum Parser {
    G2o(Draft),
    Pyfg(Draft),
    Native(native::Parser),
}

impl Parser {
    fn choose(name: &Path, first: &Fields, options: &ReadOptions) -> Self {
        match format_of(name).as_str() {
            other if other == "cfgo" || native::recognises(first) => Self::Native(native::Parser::default()),
            "g2o" | "toro" | "graph" => Self::G2o(Draft::new(options)),
            other if other == "pyfg" || pyfg::recognises(first) => Self::Pyfg(Draft::new(options)),
            _ => Self::G2o(Draft::new(options)),
        }
    }

    fn record(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        match self {
            Self::G2o(draft) => g2o::record(fields, draft),
            Self::Pyfg(draft) => pyfg::record(fields, draft),
            Self::Native(native) => native.record(fields),
        }?;
        fields.end()
    }
}
