//! Names what outlier rejection left out.

use super::Rejection;
use crate::graph::{Ends, Entry, FactorKey, Graph, Measurement, Point, PoseKey, Site, Values};
use crate::online::building::Origin;
use crate::online::faults::{Cause, Evidence, Hypothesis, Score};
use crate::online::model::Seconds;
use crate::solver::Solution;

/// The noise warning looks at all measurements, and at so many of the latest.
const LATEST: usize = 200;
/// Fewer rejections than this say nothing about the noise settings.
const TELLING: usize = 5;
/// How many edges the warning names.
const WORST: usize = 3;

/// The factors that were not rejected.
pub fn kept<'a>(graph: &'a Graph, solution: &'a Solution) -> impl Iterator<Item = &'a Entry> {
    let mut rejected = solution.rejected().iter().peekable();
    let entries = graph.factors().iter().enumerate();
    entries
        .filter(move |(index, _)| rejected.next_if(|key| key.index() == *index).is_none())
        .map(|(_, entry)| entry)
}

/// The two points that a measurement is between.
pub fn ends(measurement: &Measurement, values: &Values) -> Option<[Point; 2]> {
    let Ends { from, to } = measurement.ends()?;
    match measurement {
        Measurement::PointPrior(prior) => Some([values.point(to)?, prior.position]),
        _ => Some([values.point(from.unwrap_or(to))?, values.point(to)?]),
    }
}

/// In the order of their factors.
pub fn list(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Rejection> {
    let describe = |(factor, score): (usize, &Score)| {
        let (measured, origin) =
            (&evidence.graph.factors()[factor].measurement, *evidence.origins.get(factor)?);
        let (name, ends) = (name(evidence.graph, measured, origin)?, ends(measured, &hypothesis.values)?);
        Some(Rejection {
            factor: FactorKey(factor as u32),
            name,
            stamp: origin.stamp,
            ends,
            cost: score.cost,
        })
    };
    let is_left_out =
        |(_, score): &(usize, &Score)| !score.is_kept || score.cause == Some(Cause::ThroughWall);
    hypothesis.scores.iter().enumerate().filter(is_left_out).filter_map(describe).collect()
}

/// A warning, if most measurements or most of the latest ones were rejected with no known cause.
pub fn noise_warning(hypothesis: &Hypothesis, rejected: &[Rejection]) -> Option<String> {
    let scores = &hypothesis.scores;
    let rejected: Vec<_> = rejected.iter().filter(|one| scores[one.factor.index()].cause.is_none()).collect();
    if rejected.len() < TELLING {
        return None;
    }
    let observations = || scores.iter().enumerate().filter(|(_, score)| !score.is_trusted);
    let share = |window: usize| {
        let (start, count) =
            observations().rev().take(window).fold((0, 0), |(_, count), (index, _)| (index, count + 1));
        let among = &rejected[rejected.partition_point(|rejection| rejection.factor.index() < start)..];
        (2 * among.len() > count).then_some((among, count))
    };
    let (among, count) = share(usize::MAX).or_else(|| share(LATEST))?;
    let mut worst = among.to_vec();
    worst.sort_by(|one, other| other.cost.total_cmp(&one.cost));
    let worst = worst.iter().take(WORST).map(|edge| format!("{} ({:.0} sigma)", edge.name, edge.cost.sqrt()));
    Some(format!(
        "{} of the last {count} measurements are rejected: the noise settings look too tight. Check the \
         covariances in the messages, the `*_sigma` parameters and the sensor mounts. The worst edges: {}",
        among.len(),
        worst.collect::<Vec<_>>().join("; ")
    ))
}

fn name(graph: &Graph, measurement: &Measurement, origin: Origin) -> Option<String> {
    let robot = |key: PoseKey| graph.poses.get_index(key.index())?.1.robot.as_deref();
    let at = |key: PoseKey, stamp| match robot(key) {
        Some(robot) => format!("{robot} at {}", Seconds(stamp)),
        None => format!("the pose at {}", Seconds(stamp)),
    };
    let site = |site: Site| match site {
        Site::Pose(key, _) => Some(at(key, origin.stamp)),
        Site::Landmark(key) => graph.landmarks.get_index(key.index()).map(|(id, _)| format!("{id:?}")),
    };
    Some(match measurement {
        Measurement::Between(closure) => {
            format!(
                "loop closure from {} to {}",
                at(closure.from, origin.from_stamp),
                at(closure.to, origin.stamp)
            )
        }
        Measurement::Sighting(seen) => {
            format!("sighting of {} from {}", site(seen.target)?, site(seen.from.into())?)
        }
        Measurement::Range(range) => {
            format!("range of {:.2} m from {} to {}", range.distance, site(range.from)?, site(range.to)?)
        }
        Measurement::PointPrior(fix) => format!("GNSS fix of {}", site(fix.site)?),
        Measurement::PosePrior(attitude) => format!("IMU attitude of {}", site(attitude.pose.into())?),
        Measurement::Custom(_) => return None,
    })
}
