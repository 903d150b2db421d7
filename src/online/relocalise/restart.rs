//! Tells the solver where a robot has turned out to be.

use std::sync::Arc;

use crate::graph::{Pose, PoseKey};
use crate::online::building::{Snapshot, Track};
use crate::online::model::project;

/// Has the next solve start the keyframes of a track's present segment at their odometry, moved by
/// `map_from_odom`. From where the last solve left them, the measurements that place them would look like outliers.
pub fn restart_segment(map: &mut Snapshot, track: &Track, map_from_odom: &Pose) {
    let (graph, segment) = (Arc::make_mut(&mut map.graph), track.head().map(|(_, head)| head.segment));
    for index in 0..graph.pose_count() {
        let keyframe = track.keyframe(PoseKey(index as u32));
        if let Some(keyframe) = keyframe.filter(|keyframe| Some(keyframe.segment) == segment) {
            let value = project(*map_from_odom * keyframe.odom_from_base, graph.dimension());
            graph.poses[index].initial = Some(value);
        }
    }
}
