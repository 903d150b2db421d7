//! All that a command warns of. It goes to standard error, and into the JSON result at the end.

use std::fmt::{Debug, Display};
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

static GIVEN: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// A line on standard error.
pub fn warn(message: impl Display) {
    show(&message);
    keep(message);
}

/// A line on standard error alone.
pub fn show(message: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {message}");
}

/// Does `work`, and gives the warnings that it logged in place of showing them. Under `--verbose` the log is shown
/// as it comes, and none are given.
pub fn held_back<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    if LevelFilter::current() > LevelFilter::WARN {
        return (work(), Vec::new());
    }
    let (earlier, quiet) =
        (given().len(), tracing_subscriber::registry().with(FromLog).with(LevelFilter::WARN));
    let result = tracing::subscriber::with_default(quiet, work);
    (result, given().split_off(earlier))
}

/// Every warning so far, in order.
pub fn given() -> Vec<String> {
    GIVEN.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

/// For the JSON result alone.
pub fn keep(message: impl Display) {
    GIVEN.lock().unwrap_or_else(PoisonError::into_inner).push(message.to_string());
}

/// Keeps the warnings and errors that the library logs.
pub struct FromLog;

impl<S: Subscriber> Layer<S> for FromLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if *event.metadata().level() <= Level::WARN {
            event.record(&mut |field: &Field, value: &dyn Debug| {
                if field.name() == "message" {
                    keep(format!("{value:?}"));
                }
            });
        }
    }
}
