//! The ROS 2 node: a thin driver of [`online`](crate::online).
//!
//! Four threads share the work, so that none waits for another:
//!
//! | Thread | Does |
//! |---|---|
//! | The spinning thread | Takes every message, feeds the mapper, publishes the pose and the diagnostics |
//! | The solver thread | Solves snapshots, publishes the path, the markers, the landmarks, the findings and the certificate, and saves |
//! | The painter | Draws the view for RViz, and sends a finished map again |
//! | tokio's | Publishes `map` to `odom` on a timer, answers for the parameters, reads maps, and hears signals |

mod arguments;
mod bounds;
mod deduplication;
mod diagnostics;
mod drawing;
mod inputs;
mod loading;
mod logging;
mod merge;
mod messages;
mod nav2;
mod node;
mod outputs;
mod parameters;
mod poses;
mod process;
mod save;
mod services;
mod tf;
mod timer;
mod words;
mod worker;

use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::io::file::MapFileError;
use crate::online::{JournalError, ParameterError};

/// Why the node did not start.
#[derive(Debug, thiserror::Error)]
enum StartError {
    #[error("{0}")]
    Arguments(String),
    #[error(transparent)]
    Parameters(#[from] ParameterError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    MapFile(#[from] MapFileError),
    #[error("cannot use the topic {topic:?}: {source}")]
    Topic { topic: String, source: r2r::Error },
    #[error("ROS failed: {0}")]
    Ros(#[from] r2r::Error),
    #[error("the system failed: {0}")]
    System(#[from] std::io::Error),
}

/// Runs the node with the arguments of this process, until SIGINT or SIGTERM.
///
/// It fails only where the node cannot start, and then says why in the log.
pub fn run() -> ExitCode {
    match node::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            r2r::log_fatal!(node::NAME, "{}", messages::text(&error.to_string()));
            ExitCode::FAILURE
        }
    }
}

/// What these mutexes hold is whole after every single write, so a panic elsewhere does not spoil it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The next item of one of r2r's streams, if it has one now.
fn next_ready<T>(stream: &mut futures::stream::LocalBoxStream<'static, T>) -> Option<T> {
    use futures::{FutureExt, StreamExt};
    stream.next().now_or_never().flatten()
}
