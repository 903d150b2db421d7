//! All that a command warns of. It goes to standard error at once, and into the JSON result at the end.

use std::fmt::{Debug, Display};
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

static GIVEN: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// A line on standard error.
pub fn warn(message: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {message}");
    keep(message.to_string());
}

/// Every warning so far, in order.
pub fn given() -> Vec<String> {
    GIVEN.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

fn keep(message: String) {
    GIVEN.lock().unwrap_or_else(PoisonError::into_inner).push(message);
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
