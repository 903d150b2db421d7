//! Small things to do with poses and points.
//!
//! A small motion of a pose has six numbers: a shift, and then a turn as a rotation vector.

use nalgebra::{Isometry3, Matrix6, UnitQuaternion, Vector3, Vector6};

use crate::graph::{Dimension, Point, Pose};

/// The variance of a heading that may be any.
pub const ANY_HEADING: f64 = std::f64::consts::PI * std::f64::consts::PI / 3.0;

/// The length of a pose's translation.
pub fn distance(pose: &Pose) -> f64 {
    pose.0.translation.vector.norm()
}

/// The angle of a pose's rotation, from 0 to pi.
pub fn angle(pose: &Pose) -> f64 {
    2.0 * pose.0.rotation.imag().norm().atan2(pose.0.rotation.w.abs())
}

/// The angle between a pose's z axis and the vertical.
pub fn tilt(pose: &Pose) -> f64 {
    pose.rotate([0.0, 0.0, 1.0])[2].clamp(-1.0, 1.0).acos()
}

/// The pose a `fraction` of the way from `before` to `after`, as tf interpolates.
pub fn interpolate(before: &Pose, after: &Pose, fraction: f64) -> Pose {
    let mut step = before.inverse() * *after;
    step.0.translation.vector *= fraction;
    step.0.rotation = step.0.rotation.powf(fraction);
    *before * step
}

/// In a planar map, the shadow of a pose on the floor.
pub fn project(pose: Pose, dimension: Dimension) -> Pose {
    let [x, y, _] = pose.position();
    if dimension == Dimension::Planar { Pose::planar(x, y, pose.yaw()) } else { pose }
}

/// In a planar map, the shadow of a point on the floor.
pub fn project_point([x, y, z]: Point, dimension: Dimension) -> Point {
    [x, y, if dimension == Dimension::Planar { 0.0 } else { z }]
}

/// The length of a vector.
pub fn length(vector: Point) -> f64 {
    Vector3::from(vector).norm()
}

/// The distance between two points.
pub fn apart(one: Point, other: Point) -> f64 {
    (Vector3::from(one) - Vector3::from(other)).norm()
}

/// The axes of a pose that a map has: those of translation, then those of rotation.
pub fn pose_axes(dimension: Dimension) -> &'static [usize] {
    if dimension == Dimension::Planar { &[0, 1, 5] } else { &[0, 1, 2, 3, 4, 5] }
}

/// The axes of a point that a map has.
pub fn point_axes(dimension: Dimension) -> &'static [usize] {
    &pose_axes(dimension)[..dimension.axes()]
}

/// From the motion of a pose to that of a frame which is fixed on it, `lever` away. Its first three rows are the
/// motion of a point there: `shift + turn x lever`.
pub fn carried_to(lever: Vector3<f64>) -> Matrix6<f64> {
    let mut matrix = Matrix6::identity();
    matrix.fixed_view_mut::<3, 3>(0, 3).copy_from(&-lever.cross_matrix());
    matrix
}

/// The shift and the turn, along the axes that both are given in, that take one pose to another.
pub fn motion_between(from: &Pose, to: &Pose) -> Vector6<f64> {
    let (shift, turn) =
        (to.0.translation.vector - from.0.translation.vector, to.0.rotation / from.0.rotation);
    Vector6::from_iterator(shift.iter().chain(&turn.scaled_axis()).copied())
}

/// Undoes [`motion_between`].
pub fn moved(mut pose: Pose, motion: &Vector6<f64>) -> Pose {
    pose.0.translation.vector += motion.fixed_rows::<3>(0);
    pose.0.rotation = UnitQuaternion::from_scaled_axis(motion.fixed_rows::<3>(3)) * pose.0.rotation;
    pose.0.rotation.renormalize_fast();
    pose
}

/// One number for how loosely a pose is held: the variance of a point two metres from it.
pub fn looseness(covariance: &Matrix6<f64>) -> f64 {
    covariance.fixed_view::<3, 3>(0, 0).trace() + 4.0 * covariance.fixed_view::<3, 3>(3, 3).trace()
}

/// A position and a rotation vector, in single precision.
pub type Packed = [f32; 6];

pub fn packed(pose: &Pose) -> Packed {
    let ([x, y, z], turn) = (pose.position(), pose.0.rotation.scaled_axis());
    [x, y, z, turn.x, turn.y, turn.z].map(|number| number as f32)
}

pub fn unpacked(numbers: &Packed) -> Pose {
    let [x, y, z, turn @ ..] = numbers.map(f64::from);
    Pose(Isometry3::new(Vector3::new(x, y, z), turn.into()))
}

/// The velocity and the rate of turn of a `step` that took so many seconds.
pub fn twist(step: &Pose, seconds: f64) -> Packed {
    packed(step).map(|number| number / seconds as f32)
}
