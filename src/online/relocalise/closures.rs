//! Loop closures to a stamp of an earlier session.

use std::sync::Arc;

use super::SavedMap;
use crate::graph::{Pose, PoseKey};
use crate::online::building::{ClosureReading, Snapshot};
use crate::online::model::{BadInput, Drift, Seconds, Stamp, fraction, interpolate};
use crate::online::parameters::Parameters;

impl SavedMap {
    /// Restates a closure from a saved keyframe, whose id takes the place of its robot. False if its stamp is of
    /// no earlier session.
    pub(super) fn restate(
        &self,
        parameters: &Parameters,
        map: &mut Snapshot,
        closure: &mut ClosureReading,
    ) -> Result<bool, BadInput> {
        let stamp = closure.from_stamp;
        let Some((path, next)) = self.path_at(&closure.from_robot, stamp) else { return Ok(false) };
        // This session may have folded the nearest keyframes away.
        let nearby = path[next..].iter().chain(path[..next].iter().rev());
        let keyframe = nearby
            .filter_map(|(_, key)| self.graph.poses.get_index(key.index()))
            .find(|(id, _)| parameters.localize_only || map.graph.poses.contains_key(*id));
        let Some(((id, info), then)) =
            keyframe.zip(self.between(path[next.saturating_sub(1)], stamp, path[next]))
        else {
            let detail = format!(
                "the saved map has no keyframes left around {}, where a loop closure starts",
                Seconds(stamp)
            );
            return Err(BadInput::new("folded out of the saved map", detail));
        };
        if !map.graph.poses.contains_key(id) {
            Arc::make_mut(&mut map.graph).poses.entry(id.clone()).or_insert(info.clone()).fixed = true;
        }
        let keyframe_from_then = info.initial.unwrap_or_default().inverse() * then;
        if keyframe_from_then.0.rotation.angle() > 1e-9 {
            closure.covariance = Drift(closure.covariance.into()).turned(&keyframe_from_then).0.into();
        }
        (closure.from_robot, closure.pose) = (id.to_string(), keyframe_from_then * closure.pose);
        Ok(true)
    }

    /// The path of a robot that covers a stamp, and the index in it of the first keyframe from that stamp on.
    fn path_at(&self, name: &str, stamp: Stamp) -> Option<(&[(Stamp, PoseKey)], usize)> {
        self.paths.iter().rev().find_map(|(robot, path)| {
            let next = path.partition_point(|&(then, _)| then < stamp);
            let is_within = path.get(next).is_some_and(|&(then, _)| next > 0 || then == stamp);
            (is_within && robot.split_once('/').map_or("", |(_, own)| own) == name)
                .then_some((&path[..], next))
        })
    }

    /// The pose at a stamp between two keyframes. `None` if others lay between them, and have been folded away.
    fn between(&self, before: (Stamp, PoseKey), stamp: Stamp, after: (Stamp, PoseKey)) -> Option<Pose> {
        let pose = |key: PoseKey| self.graph.poses[key.index()].initial;
        let number =
            |key: PoseKey| self.graph.poses.get_index(key.index())?.0.rsplit('/').next()?.parse::<u64>().ok();
        if after.0 == stamp {
            return pose(after.1);
        }
        let (from, to) = (pose(before.1)?, pose(after.1)?);
        (number(after.1)?.checked_sub(number(before.1)?) == Some(1))
            .then(|| interpolate(&from, &to, fraction(before.0, stamp, after.0)))
    }
}
