//! Where the map alone puts a few keyframes, with no regard to the odometry that led to them.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::selection::Selection;
use crate::graph::{Entry, Graph, GraphError, Pose, PoseKey, Rows, Site, Values};
use crate::online::faults::corrections::{Cause, Corrected};
use crate::online::faults::evidence::{Chain, Reading};
use crate::online::faults::hypothesis::Score;
use crate::online::model::{SensorKind, Stamp};

/// The weight of evidence that it takes to contradict odometry, in sightings.
const ENOUGH: f64 = 3.0;
/// The share of the observations from those keyframes that must agree.
const QUORUM: f64 = 0.75;
/// The map is held fixed although it is not exact, so an observation keeps this share of its information.
const SLACK: f64 = 0.25;
/// Fixes speak against odometry only once they have done so for this many nanoseconds: longer than multipath lasts.
const PERSISTENCE: Stamp = 90_000_000_000;
/// The most keyframes that are placed together.
const MAX_KEYFRAMES: usize = 200;

/// The poses of some keyframes in a row, on which their observations agree.
pub struct Consensus {
    /// The position in the chain of the first.
    pub first: usize,
    pub poses: Vec<Pose>,
    /// The observations that agree with it, and not with odometry.
    pub witnesses: Vec<Reading>,
}

/// What a consensus is looked for in.
pub struct ConsensusSearch<'a> {
    pub selection: &'a Selection<'a>,
    pub chain: &'a Chain,
    pub corrected: &'a Corrected,
    /// Observations of what was in the map before the trouble, each with its keyframe's position, in order.
    pub observations: &'a [(usize, Reading)],
    /// Odometry stood still for a while before the trouble, as it does when a robot is carried.
    pub has_paused: bool,
}

impl ConsensusSearch<'_> {
    /// A consensus of the newest observations against `by_odometry`: of as few as will do, or else twice as many.
    pub fn consensus(&self, by_odometry: &Values) -> Option<Consensus> {
        let mut rows = Rows::new(self.corrected.graph.dimension());
        let mut objects = |reading: &Reading| {
            let score = Score::of(self.corrected.calibrated(reading.factor), by_odometry, &mut rows);
            !score.fits()
                && (score.is_short
                    || self.selection.incumbent.score(reading).cause != Some(Cause::ThroughWall)
                    || self.has_paused)
        };
        let (last, mut needed, mut objections) = (self.observations.last()?.0, ENOUGH, Vec::new());
        let mut taken = 0;
        for of_keyframe in self.observations.chunk_by(|one, other| one.0 == other.0).rev() {
            let first = of_keyframe[0].0;
            if last - first >= MAX_KEYFRAMES || needed > 2.0 * ENOUGH {
                break;
            }
            taken += of_keyframe.len();
            objections.extend(of_keyframe.iter().map(|(_, reading)| *reading).filter(&mut objects));
            if self.weight(&objections) >= needed {
                let latest = &self.observations[self.observations.len() - taken..];
                if let found @ Some(_) = self.agreement(first..=last, latest, &objections) {
                    return found;
                }
                needed *= 2.0;
            }
        }
        None
    }

    /// One landmark proves nothing, since it may have been moved. A front end repeats its false closures, and
    /// a receiver its multipath.
    fn weight(&self, witnesses: &[Reading]) -> f64 {
        let targets: BTreeSet<_> = witnesses.iter().map(|reading| reading.target).collect();
        let stamps = || witnesses.iter().map(|reading| reading.stamp);
        let lasts = stamps()
            .max()
            .zip(stamps().min())
            .is_some_and(|(last, first)| last.saturating_sub(first) >= PERSISTENCE);
        let weight = |reading: &Reading| match reading.kind {
            SensorKind::Sightings | SensorKind::Ranges if targets.len() < 2 => 0.0,
            SensorKind::Sightings => 1.0,
            SensorKind::Ranges => 0.4,
            SensorKind::Closures if self.has_paused => 1.0,
            SensorKind::Closures => 0.5,
            SensorKind::Gnss if lasts => 0.25 * self.selection.incumbent.score(reading).share,
            SensorKind::Gnss | SensorKind::Odometry | SensorKind::Imu => 0.0,
        };
        witnesses.iter().map(weight).sum()
    }

    fn agreement(
        &self,
        span: RangeInclusive<usize>,
        latest: &[(usize, Reading)],
        objections: &[Reading],
    ) -> Option<Consensus> {
        let mut patch = Patch {
            graph: Graph::new(self.corrected.graph.dimension()),
            free: &self.chain.keyframes[span.clone()],
            values: &self.selection.incumbent.values,
        };
        let keys: Vec<_> = patch.free.iter().map(|&key| patch.pose(key)).collect::<Result<_, _>>().ok()?;
        for (_, reading) in latest {
            patch.add(&self.corrected.calibrated(reading.factor).scaled(SLACK)).ok()?;
        }
        for &step in &self.chain.steps[*span.start()..*span.end()] {
            patch.add(&self.corrected.graph.factors()[step]).ok()?;
        }
        let solution = self.selection.solver(&patch.graph, 1).cold().ok()?;
        let misfits: Vec<_> = solution.rejected().iter().filter_map(|key| latest.get(key.index())).collect();
        let agrees = |reading: &&Reading| misfits.iter().all(|(_, other)| other.factor != reading.factor);
        let witnesses: Vec<_> = objections.iter().filter(agrees).copied().collect();
        let holds =
            misfits.len() as f64 <= (1.0 - QUORUM) * latest.len() as f64 && self.weight(&witnesses) >= ENOUGH;
        tracing::debug!(?span, latest = latest.len(), misfits = misfits.len(), holds, "a consensus");
        let poses = keys.iter().map(|&key| solution.values().pose(key)).collect::<Option<_>>()?;
        holds.then_some(Consensus { first: *span.start(), poses, witnesses })
    }
}

/// A small graph of some keyframes, with all that they observe held where the map has it.
struct Patch<'a> {
    graph: Graph,
    free: &'a [PoseKey],
    values: &'a Values,
}

impl Patch<'_> {
    fn pose(&mut self, key: PoseKey) -> Result<PoseKey, GraphError> {
        let own = self.graph.pose(key.index().to_string());
        if self.free.binary_search(&key).is_err() {
            self.graph.fix_pose(own, self.values.poses[key.index()])?;
        }
        Ok(own)
    }

    fn site(&mut self, site: Site) -> Result<Site, GraphError> {
        match site {
            Site::Pose(key, offset) => Ok(self.pose(key)?.offset(offset)),
            Site::Landmark(key) => {
                let own = self.graph.landmark(key.index().to_string());
                self.graph.fix_landmark(own, self.values.landmarks[key.index()]).map(|()| own.into())
            }
        }
    }

    fn add(&mut self, entry: &Entry) -> Result<(), GraphError> {
        let measurement = entry.measurement.clone().with_ends(|site| self.site(site).ok());
        let entry = Entry { measurement: measurement.ok_or(GraphError::UnknownKey)?, ..entry.clone() };
        self.graph.push_entry(entry).map(drop)
    }
}
