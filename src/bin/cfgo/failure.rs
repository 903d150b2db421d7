//! Why a command failed, and the exit status that says so.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

/// A message for standard error, with an exit status.
#[derive(Debug)]
pub struct Failure {
    status: u8,
    message: String,
}

impl Failure {
    /// A file that cannot be read, solved or written.
    pub fn input(message: impl Display) -> Self {
        Self { status: 1, message: message.to_string() }
    }

    /// Arguments that make no sense.
    pub fn usage(message: impl Display) -> Self {
        Self { status: 2, message: message.to_string() }
    }

    /// A solve that worked, but not to the status that was required, or a map that is shown to be wrong.
    pub fn not_optimal(message: impl Display) -> Self {
        Self { status: 3, message: message.to_string() }
    }

    /// One failure that names every output that could not be written, if any could not.
    pub fn of_all(outputs: impl Iterator<Item = Result<(), Self>>) -> Result<(), Self> {
        let messages: Vec<_> = outputs.filter_map(Result::err).map(|failure| failure.message).collect();
        if messages.is_empty() { Ok(()) } else { Err(Self::input(messages.join("\nerror: "))) }
    }

    pub fn exit(self) -> ExitCode {
        let _ = writeln!(io::stderr(), "error: {}", self.message);
        ExitCode::from(self.status)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::input(error)
    }
}
