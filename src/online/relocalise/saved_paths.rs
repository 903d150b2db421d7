//! Where the robots of earlier sessions were at a stamp, for loop closures to them.

use super::saved_map::SavedMap;
use crate::graph::{Pose, PoseInfo, PoseKey};
use crate::online::building::Snapshot;
use crate::online::model::{BadInput, Role, Seconds, Stamp, fraction, interpolate};
use crate::online::parameters::Parameters;

impl SavedMap {
    /// The id of a keyframe of an earlier session, which `map` has, and from it the pose of `robot` at a stamp. `None`
    /// if the stamp is of no earlier session.
    pub(in crate::online) fn keyframe_near(
        &self,
        parameters: &Parameters,
        map: &mut Snapshot,
        robot: &str,
        stamp: Stamp,
    ) -> Result<Option<(String, Pose)>, BadInput> {
        let Some((path, next)) = self.path_at(robot, stamp) else { return Ok(None) };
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
            map.add_pose(id, PoseInfo { fixed: true, ..info.clone() }, Role::Saved)?;
        }
        Ok(Some((id.to_string(), info.initial.unwrap_or_default().inverse() * then)))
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
