//! Small things to do with poses.

use nalgebra::Vector3;

use crate::graph::{Dimension, Point, Pose};

/// The length of a pose's translation.
pub(super) fn distance(pose: &Pose) -> f64 {
    pose.0.translation.vector.norm()
}

/// The angle of a pose's rotation, from 0 to pi.
pub(super) fn angle(pose: &Pose) -> f64 {
    2.0 * pose.0.rotation.imag().norm().atan2(pose.0.rotation.w.abs())
}

/// The angle between a pose's z axis and the vertical.
pub(super) fn tilt(pose: &Pose) -> f64 {
    pose.rotate([0.0, 0.0, 1.0])[2].clamp(-1.0, 1.0).acos()
}

/// The pose a `fraction` of the way from `before` to `after`, as tf interpolates.
pub(super) fn interpolate(before: &Pose, after: &Pose, fraction: f64) -> Pose {
    let mut step = before.inverse() * *after;
    step.0.translation.vector *= fraction;
    step.0.rotation = step.0.rotation.powf(fraction);
    *before * step
}

/// In a planar map, the shadow of a pose on the floor.
pub(super) fn project(pose: Pose, dimension: Dimension) -> Pose {
    let [x, y, _] = pose.position();
    if dimension == Dimension::Planar { Pose::planar(x, y, pose.yaw()) } else { pose }
}

/// In a planar map, the shadow of a point on the floor.
pub(super) fn project_point([x, y, z]: Point, dimension: Dimension) -> Point {
    [x, y, if dimension == Dimension::Planar { 0.0 } else { z }]
}

/// The length of a vector.
pub(super) fn length(vector: Point) -> f64 {
    Vector3::from(vector).norm()
}
