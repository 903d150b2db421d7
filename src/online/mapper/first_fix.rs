//! A datum that came from a first fix gives way if that fix was stale: a receiver may start where it was switched off.

use nalgebra::Vector3;

use crate::online::model::{
    Datum, Finding, FindingKind, Notice, Seconds, SensorKind, Stamp, seconds_between,
};
use crate::online::sensors::Observation;

/// A first fix stands for good once those after it have agreed for so many seconds.
const PROBATION: f64 = 60.0;
/// No multipath and no robot takes a fix further within that time, in metres.
const OUT_OF_REACH: f64 = 1e3;
/// The top speed of a robot, in metres a second.
const TOP_SPEED: f64 = 100.0;
/// It takes so many fixes at least to outvote the first ones.
const FEWEST: usize = 3;

/// The first fixes of a map that has no other frame.
#[derive(Debug)]
pub struct FirstFixes {
    robot: String,
    place: Datum,
    /// The stamps of the first one, and of the last that agreed with it.
    span: [Stamp; 2],
    count: usize,
    /// The fixes since then, with their topics. They agree with each other.
    rivals: Vec<(usize, Observation)>,
}

/// What becomes of a fix, and of those that waited with it.
pub enum Verdict {
    /// They go into the map as it is. If the first fixes `stand` for good, no more need judging.
    Pass { fixes: Vec<(usize, Observation)>, stand: bool },
    /// They go in under a new datum.
    GiveWay { fixes: Vec<(usize, Observation)>, notice: Box<Notice> },
}

impl FirstFixes {
    pub fn new(first: &Observation) -> Option<Self> {
        let (robot, span) = (first.header.robot.clone(), [first.header.stamp; 2]);
        Some(Self { robot, place: place(first)?, span, count: 0, rivals: Vec::new() })
    }

    pub fn judge(&mut self, topic: usize, fix: Observation) -> Verdict {
        let stamp = fix.header.stamp;
        let apart =
            |from: Datum| place(&fix).map_or(0.0, |own| Vector3::from(from.to_map(own.place())).norm());
        let reaches = |from: Datum, then: Stamp| {
            apart(from) <= OUT_OF_REACH + TOP_SPEED * seconds_between(then, stamp).abs()
        };
        let (is_own, distance) = (fix.header.robot == self.robot, apart(self.place));
        if !is_own || reaches(self.place, self.span[0]) {
            (self.span[1], self.count) = (stamp, self.count + 1);
            let fixes = self.rivals.drain(..).chain([(topic, fix)]).collect();
            return Verdict::Pass {
                fixes,
                stand: !is_own || seconds_between(self.span[0], stamp) > PROBATION,
            };
        }
        let joins = self
            .rivals
            .first()
            .is_none_or(|(_, first)| place(first).is_some_and(|from| reaches(from, first.header.stamp)));
        let strays = if joins { Vec::new() } else { std::mem::take(&mut self.rivals) };
        self.rivals.push((topic, fix));
        if self.rivals.len() <= self.count.max(FEWEST - 1) {
            return Verdict::Pass { fixes: strays, stand: false };
        }
        let [start, end] = self.span;
        let name = if self.robot.is_empty() { String::new() } else { format!("{}/", self.robot) };
        let cause = format!(
            "{name}GNSS: its first fixes, until {}, were {:.0} km from those since, as from a receiver that starts where it was \
             switched off. They are set aside, and the map's origin has moved to the first sound fix",
            Seconds(end),
            distance / 1e3
        );
        let finding = Finding::new(
            (&self.robot, SensorKind::Gnss),
            FindingKind::Void,
            cause,
            "Set `datum` for an origin that never moves",
        );
        let finding = Finding { start: Some(start), end: Some(end), value: Some(distance), ..finding };
        Verdict::GiveWay {
            fixes: std::mem::take(&mut self.rivals),
            notice: Box::new(Notice::sure("first fixes", finding)),
        }
    }

    /// The fixes that still wait.
    pub fn release(&mut self) -> Vec<(usize, Observation)> {
        std::mem::take(&mut self.rivals)
    }
}

fn place(fix: &Observation) -> Option<Datum> {
    Datum::new(fix.reading.place_on_earth()?)
}
