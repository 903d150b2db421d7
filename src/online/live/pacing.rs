//! Spreads corrections over time, for `max_correction_speed` and `max_correction_turn_rate`.

use crate::graph::Pose;
use crate::online::model::{Stamp, motion_between, moved, seconds_between};
use crate::online::parameters::Parameters;

/// The transform that was last given out, with the stamp of its odometry.
#[derive(Debug, Default)]
pub struct Pacing(Option<(Stamp, Pose)>);

impl Pacing {
    /// Has the next pose go out as it is.
    pub fn skip(&mut self) {
        self.0 = None;
    }

    /// The pose to give out, on the way to `goal`. The limits are on the motion at the robot, since the origin of its
    /// odometry may be far away.
    pub fn towards(
        &mut self,
        parameters: &Parameters,
        goal: Pose,
        (stamp, odom_from_base): (Stamp, Pose),
    ) -> Pose {
        let limits = [parameters.max_correction_speed, parameters.max_correction_turn_rate];
        let mut pose = goal;
        if let Some((then, map_from_odom)) = self.0.filter(|_| limits != [0.0; 2]) {
            let (shown, seconds) = (map_from_odom * odom_from_base, seconds_between(then, stamp).max(0.0));
            let mut owed = motion_between(&shown, &goal);
            for (part, limit) in limits.into_iter().enumerate().filter(|(_, limit)| *limit > 0.0) {
                let capped = owed.fixed_rows::<3>(3 * part).into_owned().cap_magnitude(limit * seconds);
                owed.fixed_rows_mut::<3>(3 * part).copy_from(&capped);
            }
            pose = moved(shown, &owed);
        }
        self.0 = Some((stamp, pose * odom_from_base.inverse()));
        pose
    }
}
