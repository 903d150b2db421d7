//! Finds the stretches of a path along which the measurements disagree.
//!
//! It does not matter whether the solver has rejected them there, or bent the odometry to keep them.

use crate::graph::PoseKey;
use crate::online::faults::cell::Term;
use crate::online::faults::evidence::Evidence;
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::{SensorKind, Stamp};

/// A stretch is in trouble when it costs this much more than its noise explains, and over when as much is won back.
const EXCESS: f64 = 25.0;
/// Noise explains so much for each degree of freedom, with room for what is not known of it.
const ALLOWED: f64 = 1.5;
/// Trouble is recent until so many keyframes have followed it.
const RECENT: usize = 30;

#[derive(Clone, Copy, Debug)]
pub struct Trouble {
    pub robot: usize,
    pub first: PoseKey,
    pub last: PoseKey,
    pub excess: f64,
    pub is_recent: bool,
}

/// The cumulative sum of one robot's excesses (Page's test).
#[derive(Clone, Copy, Default)]
struct Scan {
    sum: f64,
    /// The stretch under way, up to its peak.
    stretch: Option<Trouble>,
    found: Option<Trouble>,
    keyframes_since: usize,
}

/// The latest trouble of each robot that has had some.
pub fn latest(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Trouble> {
    let mut excesses = vec![0.0; evidence.graph.pose_count()];
    let mut is_open = vec![false; evidence.graph.factor_count()];
    for cell in hypothesis
        .corrections
        .found
        .keys()
        .filter(|cell| cell.term == Term::Void && cell.lasts_at(Stamp::MAX))
    {
        evidence.readings_of(cell).for_each(|reading| is_open[reading.factor] = true);
    }
    for reading in &evidence.readings {
        let score = hypothesis.score(reading);
        // A void that has not ended may yet turn out to be another fault.
        let loss = if is_open[reading.factor] { score.plain_loss() } else { hypothesis.loss_of(reading) };
        let excess = loss - ALLOWED * score.share * score.freedom;
        excesses[reading.keyframe.index()] += match reading.kind {
            SensorKind::Odometry if score.gap.is_some() => 0.0,
            // Neither vouches for the place of a robot.
            SensorKind::Odometry | SensorKind::Imu => excess.max(0.0),
            _ => excess,
        };
    }
    let mut scans = vec![Scan::default(); evidence.parameters.robots.len()];
    for ((keyframe, _), excess) in evidence.graph.poses().zip(excesses) {
        let Some(robot) = evidence.robot_of(keyframe) else { continue };
        let scan = &mut scans[robot];
        scan.sum += excess;
        scan.keyframes_since += 1;
        let peak = scan.stretch.map_or(0.0, |stretch| stretch.excess);
        if scan.sum <= (peak - EXCESS).max(0.0) {
            (scan.sum, scan.stretch) = (0.0, None);
        } else if scan.sum > peak {
            let first = scan.stretch.map_or(keyframe, |stretch| stretch.first);
            scan.stretch = Some(Trouble { robot, first, last: keyframe, excess: scan.sum, is_recent: true });
            if scan.sum > EXCESS {
                (scan.found, scan.keyframes_since) = (scan.stretch, 0);
            }
        }
    }
    let found = |scan: Scan| Some(Trouble { is_recent: scan.keyframes_since < RECENT, ..scan.found? });
    scans.into_iter().filter_map(found).collect()
}
