//! Names what outlier rejection left out.

use super::Rejection;
use crate::graph::{Ends, FactorKey, Measurement, Point, PoseKey, Site, Values};
use crate::online::building::Snapshot;
use crate::online::faults::{Evidence, Hypothesis, Score};
use crate::online::model::{Seconds, SensorKind, Stamp};

/// The noise warning looks at all measurements, and at so many of the latest.
const LATEST: usize = 200;
/// Fewer rejections than this say nothing about the noise settings.
const TELLING: usize = 5;
/// How many edges the warning names.
const WORST: usize = 3;

/// The two points that a measurement is between.
pub fn ends(measurement: &Measurement, values: &Values) -> Option<[Point; 2]> {
    let Ends { from, to } = measurement.ends()?;
    match measurement {
        Measurement::PosePrior(prior) if prior.noise.translation_weight() > 0.0 => {
            Some([values.point(to)?, prior.measured.position()])
        }
        Measurement::PointPrior(prior) => Some([values.point(to)?, prior.position]),
        _ => Some([values.point(from.unwrap_or(to))?, values.point(to)?]),
    }
}

/// In the order of their factors.
pub fn list(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Rejection> {
    let describe = |(factor, score): (usize, &Score)| {
        let (name, stamp) = name(evidence.snapshot, factor)?;
        let ends = ends(&evidence.graph.factors()[factor].measurement, &hypothesis.values)?;
        Some(Rejection {
            factor: FactorKey(factor as u32),
            name,
            stamp,
            ends,
            cost: score.cost * score.share,
        })
    };
    let is_left_out = |(factor, score): &(usize, &Score)| {
        !score.is_used() && evidence.snapshot.sources.kind(*factor) != Some(SensorKind::Odometry)
    };
    hypothesis.scores.iter().enumerate().filter(is_left_out).filter_map(describe).collect()
}

/// A warning, if most measurements or most of the latest ones were rejected, other than for a wall.
pub fn noise_warning(evidence: &Evidence, hypothesis: &Hypothesis, rejected: &[Rejection]) -> Option<String> {
    let scores = &hypothesis.scores;
    let is_behind_wall = |at: usize| {
        scores[at].gap.is_some() && evidence.snapshot.sources.kind(at) == Some(SensorKind::Ranges)
    };
    let rejected: Vec<_> = rejected.iter().filter(|one| !is_behind_wall(one.factor.index())).collect();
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

/// A factor in words, and its stamp. One of a saved map has that of its last keyframe.
fn name(snapshot: &Snapshot, factor: usize) -> Option<(String, Stamp)> {
    let (graph, provenance) = (&snapshot.graph, snapshot.sources.factors[factor]);
    let measurement = &graph.factors()[factor].measurement;
    let ends @ Ends { from, to } = measurement.ends()?;
    let stamp_of = |key: PoseKey| graph.poses[key.index()].stamp.unwrap_or_default();
    let end = |site: Site, stamp: Option<Stamp>| match site {
        Site::Pose(key, _) => {
            let robot = graph.poses[key.index()].robot.as_deref().unwrap_or("the pose");
            format!("{robot} at {}", Seconds(stamp.unwrap_or_else(|| stamp_of(key))))
        }
        Site::Landmark(key) => format!("{:?}", graph.landmarks.keys()[key.index()]),
    };
    let from =
        from.map_or("the world".to_owned(), |from| end(from, provenance.map(|known| known.from_stamp)));
    let to = end(to, provenance.map(|known| known.stamp));
    Some(match provenance {
        Some(known) => (
            (snapshot.sources.sensor(known.sensor).kind.profile().describe)(measurement, &from, &to),
            known.stamp,
        ),
        None => {
            let stamp = ends.sites().filter_map(Site::pose).map(stamp_of).max().unwrap_or_default();
            (format!("the saved map's measurement from {from} to {to}"), stamp)
        }
    })
}
