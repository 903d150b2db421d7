//! Sends `tracing` events to the ROS log, so that `--log-level` and the log files work as for any node.

use std::fmt::{self, Write};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::messages;

pub(super) fn forward_to(logger: &str) {
    let subscriber = tracing_subscriber::registry().with(RosLog { logger: logger.to_owned() });
    // A program that has a subscriber of its own keeps it.
    let _ = tracing::subscriber::set_global_default(subscriber);
}

struct RosLog {
    logger: String,
}

impl<S: Subscriber> Layer<S> for RosLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(line, "{value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        let (logger, line) = (&self.logger, messages::text(&line));
        match *event.metadata().level() {
            Level::ERROR => r2r::log_error!(logger, "{line}"),
            Level::WARN => r2r::log_warn!(logger, "{line}"),
            Level::INFO => r2r::log_info!(logger, "{line}"),
            _ => r2r::log_debug!(logger, "{line}"),
        }
    }
}
