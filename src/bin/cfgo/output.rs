//! What the commands print and write.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use cfgo::io::file::{self, Format, Map, Report, WriteError};
use cfgo::io::plot::{self, Plot};
use clap::builder::{PathBufValueParser, TypedValueParser};

use crate::failure::Failure;
use crate::warnings;
pub use crate::warnings::warn;

// The flags that `solve`, `check` and `replay` share.
#[derive(clap::Args)]
#[group(id = "outputs")]
pub struct Args {
    /// Write the result, by extension: .cfgo, .g2o, .pyfg, .tum or .json. May be repeated
    #[arg(short, long, value_name = "FILE", value_parser = checked_path(|path| Format::of(path).map(drop)))]
    output: Vec<PathBuf>,
    /// Draw the map, by extension: .png or .svg. May be repeated
    #[arg(long, value_name = "FILE", value_parser = checked_path(|path| plot::check(path)))]
    plot: Vec<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    json: bool,
}

/// Parses a path, and refuses a wrong extension before any work is done.
pub fn checked_path(check: fn(&Path) -> Result<(), WriteError>) -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(move |path| check(&path).map(|()| path))
}

impl Args {
    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Writes every file, and prints the report with all that was warned of. A file that fails does not keep
    /// the rest from being tried.
    pub fn deliver(&self, report: &Report, map: &Map, title: &str) -> Result<(), Failure> {
        let fit =
            report.line("fit").and_then(|text| text.lines().next()).filter(|fit| !fit.starts_with("good"));
        let remark = fit.map(|fit| format!("fit: {fit}")).unwrap_or_default();
        self.deliver_with(report, map, &Plot::new(map).title(title).remark(remark))
    }

    /// As [`Args::deliver`], with a picture of the caller's.
    pub fn deliver_with(&self, report: &Report, map: &Map, plot: &Plot) -> Result<(), Failure> {
        let files = self.output.iter().map(|path| write(path, map));
        let plots = self.plot.iter().map(|path| plot.save(path));
        let errors: Vec<String> =
            files.chain(plots).filter_map(Result::err).map(|error| error.to_string()).collect();
        let report = report.clone().with_warnings(warnings::given());
        let printed = if self.json { print(report.to_json()) } else { print(report) };
        if errors.is_empty() { printed } else { Err(Failure::input(errors.join("\nerror: "))) }
    }
}

/// Writes a map, and warns of what its format could not keep.
pub fn write(path: &Path, map: &Map) -> Result<(), WriteError> {
    for note in file::write(path, map)? {
        warn(format_args!("{}: {note}", path.display()));
    }
    Ok(())
}

/// A line on standard output. A reader that has gone away, as `head` does, is no failure.
pub fn print(text: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::input(format_args!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
