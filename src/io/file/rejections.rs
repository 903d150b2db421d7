//! Rejected measurements in words: what kind they are, and when or where they were taken.

use indexmap::{IndexMap, IndexSet};

use super::{counted, points};
use crate::graph::{FactorKey, Graph, Measurement, PoseKey, Site};

/// How many times, poses or lines one list names.
const NAMED: usize = 10;

/// Such as `3 ranges at 12.0 s, 14.5 s; 1 loop closure at 80.2 s`. Times count from the graph's first stamp.
pub(super) fn by_kind_and_time(graph: &Graph, rejected: &[FactorKey]) -> String {
    let start = graph.poses.values().filter_map(|info| info.stamp).min().unwrap_or_default();
    let mut kinds = IndexMap::<_, (usize, IndexSet<String>)>::new();
    for entry in rejected.iter().filter_map(|key| graph.factors().get(key.index())) {
        let (kind, pose) = kind_and_pose(&entry.measurement);
        let pose = pose.and_then(|key| graph.poses.get_index(key.index()));
        let (count, moments) =
            kinds.entry((kind, pose.and_then(|(_, info)| info.robot.clone()))).or_default();
        *count += 1;
        moments.extend(pose.map(|(id, info)| match info.stamp {
            Some(stamp) => format!("{:.1} s", stamp.saturating_sub(start) as f64 / 1e9),
            None => format!("pose {}", id.escape_debug()),
        }));
    }
    let phrases = kinds.into_iter().map(|((kind, robot), (count, moments))| {
        let robot = robot.map(|name| format!(" of robot {}", name.escape_debug())).unwrap_or_default();
        let at = if moments.is_empty() { "" } else { " at " };
        format!("{}{robot}{at}{}", counted((count, kind)), first_few(moments))
    });
    phrases.collect::<Vec<_>>().join("; ")
}

/// Such as `lines 11, 40`.
pub(super) fn by_line(lines: &[usize]) -> String {
    format!("line{} {}", if lines.len() == 1 { "" } else { "s" }, first_few(lines))
}

fn first_few(items: impl IntoIterator<Item: ToString>) -> String {
    let mut items = items.into_iter();
    let named: Vec<_> = items.by_ref().take(NAMED).map(|item| item.to_string()).collect();
    named.join(", ") + if items.next().is_some() { ", ..." } else { "" }
}

/// What a measurement is called, and the pose at which it was taken.
fn kind_and_pose(measurement: &Measurement) -> (&'static str, Option<PoseKey>) {
    let carrier = points(measurement).find_map(|site| match site {
        Site::Pose(key, _) => Some(key),
        Site::Landmark(_) => None,
    });
    match measurement {
        Measurement::Between(edge) => {
            let is_step = edge.from.0.abs_diff(edge.to.0) == 1;
            (if is_step { "odometry step" } else { "loop closure" }, Some(edge.from.max(edge.to)))
        }
        Measurement::Sighting(seen) => ("sighting", Some(seen.from)),
        Measurement::Range(_) => ("range", carrier),
        Measurement::PosePrior(prior) => ("pose prior", Some(prior.pose)),
        Measurement::PointPrior(_) => ("position prior", carrier),
        Measurement::Custom(_) => ("custom factor", None),
    }
}
