//! Notices sensors whose clocks are far apart, by their stamps at the moment when they arrive.

use std::collections::BTreeMap;

use crate::online::model::{Finding, FindingKind, Notice, SensorKind, Stamp, seconds_between};
use crate::online::parameters::Parameters;

/// Stamps that are fewer seconds apart than this are a matter of delay, which the search estimates.
const APART: f64 = 3.0;
/// So many readings in a row must say the same, to within a second.
const STEADY: usize = 20;

/// How far the stamps of each of one robot's sensors are ahead of its odometry's, and how often in a row.
#[derive(Debug, Default)]
pub struct Clocks(BTreeMap<SensorKind, (f64, usize)>);

impl Clocks {
    /// Takes the stamp of a reading, and that of the newest odometry. True if the verdict may have changed.
    pub fn compare(&mut self, kind: SensorKind, stamp: Stamp, odometry: Stamp) -> bool {
        let (ahead, (known, count)) = (seconds_between(odometry, stamp), self.0.entry(kind).or_default());
        // A front end takes its time, and odometry that has paused says nothing of the present.
        if kind == SensorKind::Closures || (ahead - *known).abs() > 1.0 {
            *known = ahead;
            return std::mem::take(count) >= STEADY;
        }
        *count += 1;
        *count == STEADY
    }

    /// `odometry_is_right` says whether its stamps are nearer to the driver's clock than those that are so many
    /// seconds ahead of them, where that is known.
    pub fn notice(
        &self,
        parameters: &Parameters,
        robot: usize,
        odometry_is_right: impl Fn(f64) -> Option<bool>,
    ) -> Option<Notice> {
        let steady = || {
            self.0.iter().filter(|(_, (_, count))| *count >= STEADY).map(|(&kind, &(ahead, _))| (kind, ahead))
        };
        let (other, ahead) = steady().find(|(_, ahead)| ahead.abs() > APART)?;
        let has_ally = steady().any(|(_, ahead)| ahead.abs() <= APART);
        let (blamed, against, ahead) = match has_ally || odometry_is_right(ahead) == Some(true) {
            true => (other, SensorKind::Odometry, ahead),
            false => (SensorKind::Odometry, other, -ahead),
        };
        let (name, side) =
            (parameters.robots[robot].as_str(), if ahead > 0.0 { "ahead of" } else { "behind" });
        let [own, others] = [blamed, against].map(|kind| kind.profile().name);
        let cause = format!(
            "{name}{}{own}: its stamps are {:.0} s {side} those of {others}, so one of the two is on another clock",
            if name.is_empty() { "" } else { "/" },
            ahead.abs()
        );
        let remedy = "Stamp both by one clock. TAI is 37 s ahead of UTC, and GPS time 18 s";
        let finding = Finding {
            value: Some(ahead),
            ..Finding::new((name, blamed), FindingKind::Wiring, cause, remedy)
        };
        // Messages may just be slow to come, unless so slow that they are dropped.
        let is_dropped = steady().any(|(_, ahead)| ahead > parameters.max_wait);
        Some(Notice { subject: SUBJECT, finding, needs_trouble: !is_dropped, spoils_the_map: true })
    }
}

pub const SUBJECT: &str = "clocks";
