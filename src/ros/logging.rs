//! Sends `tracing` events to the ROS log and to `/rosout`, so that `--log-level`, the log files, rqt_console
//! and Foxglove work as for any node.

use std::fmt::{self, Write};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use r2r::rcl_interfaces::msg::Log;
use r2r::{Publisher, QosProfile};
use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::{lock, messages};
use crate::online::Stamp;

/// The severities of ROS.
const DEBUG: u8 = 10;
pub(super) const INFO: u8 = 20;
const WARN: u8 = 30;
const ERROR: u8 = 40;
const FATAL: u8 = 50;

/// The severity that `--log-level` names.
pub(super) fn severity(name: &str) -> Option<u8> {
    let known = [("debug", DEBUG), ("info", INFO), ("warn", WARN), ("error", ERROR), ("fatal", FATAL)];
    known.into_iter().find(|(known, _)| name.eq_ignore_ascii_case(known)).map(|(_, severity)| severity)
}

/// `rosout` is the least severity that goes to `/rosout`, if any does.
pub(super) fn forward_to(node: &mut r2r::Node, rosout: Option<u8>) -> r2r::Result<()> {
    // Before Jazzy, rcl itself publishes the log.
    let rosout = rosout.filter(|_| !matches!(option_env!("ROS_DISTRO"), Some("humble" | "iron")));
    let qos = QosProfile::default().transient_local().keep_last(1000).lifespan(Duration::from_secs(10));
    let rosout = match rosout {
        Some(least) => Some(Rosout { least, publisher: Mutex::new(node.create_publisher("/rosout", qos)?) }),
        None => None,
    };
    let subscriber = tracing_subscriber::registry().with(RosLog { logger: node.logger().to_owned(), rosout });
    // A program that has a subscriber of its own keeps it.
    let _ = tracing::subscriber::set_global_default(subscriber);
    Ok(())
}

struct RosLog {
    logger: String,
    rosout: Option<Rosout>,
}

struct Rosout {
    least: u8,
    publisher: Mutex<Publisher<Log>>,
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
        let level = match *event.metadata().level() {
            Level::ERROR => ERROR,
            Level::WARN => WARN,
            Level::INFO => INFO,
            _ => DEBUG,
        };
        match level {
            ERROR => r2r::log_error!(logger, "{line}"),
            WARN => r2r::log_warn!(logger, "{line}"),
            INFO => r2r::log_info!(logger, "{line}"),
            _ => r2r::log_debug!(logger, "{line}"),
        }
        if let Some(rosout) = self.rosout.as_ref().filter(|rosout| level >= rosout.least) {
            // A failure here has nowhere to be told.
            let _ = lock(&rosout.publisher).publish(&entry(logger, level, line, event.metadata()));
        }
    }
}

/// Like rcl, it stamps the log with the system's clock, also under simulated time.
fn entry(logger: &str, level: u8, line: String, source: &Metadata<'_>) -> Log {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Log {
        stamp: messages::header(Stamp::try_from(now.as_nanos()).unwrap_or(Stamp::MAX), "").stamp,
        level,
        name: logger.to_owned(),
        msg: line,
        file: source.file().unwrap_or_default().to_owned(),
        function: source.target().to_owned(),
        line: source.line().unwrap_or_default(),
    }
}
