//! Stamps: the time at which something was measured, on the robot's clock.

use std::fmt;
use std::time::Duration;

/// Nanoseconds on the robot's clock.
pub type Stamp = i64;

const NANOSECONDS: i64 = 1_000_000_000;

/// The stamp of a `builtin_interfaces/Time`.
pub fn stamp(sec: i32, nanosec: u32) -> Stamp {
    i64::from(sec) * NANOSECONDS + i64::from(nanosec)
}

/// The seconds from `earlier` to `later`, which are negative if `later` comes first.
pub fn seconds_between(earlier: Stamp, later: Stamp) -> f64 {
    later.saturating_sub(earlier) as f64 / NANOSECONDS as f64
}

/// Where `stamp` lies from `before` (0) to `after` (1).
pub fn fraction(before: Stamp, stamp: Stamp, after: Stamp) -> f64 {
    seconds_between(before, stamp) / seconds_between(before, after)
}

/// Shows a stamp in seconds, to the millisecond.
pub struct Seconds(pub Stamp);

impl fmt::Display for Seconds {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, size) = (if self.0 < 0 { "-" } else { "" }, Duration::from_nanos(self.0.unsigned_abs()));
        write!(formatter, "{sign}{}.{:03}", size.as_secs(), size.subsec_millis())
    }
}
