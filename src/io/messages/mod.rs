//! Serialised ROS 2 messages to the state machine's inputs, and back. The node and the replay share this.

mod decode;
mod definitions;
mod encode;
mod wire;

#[cfg(feature = "ros")]
pub(crate) use decode::DecodeError;
pub(crate) use decode::decode;
pub(super) use definitions::definition;
pub(super) use encode::encode;

/// A covariance with these variances and no cross terms.
pub(crate) fn diagonal<const N: usize>(variances: [f64; N]) -> [[f64; N]; N] {
    std::array::from_fn(|row| std::array::from_fn(|column| if row == column { variances[row] } else { 0.0 }))
}

/// A robot's topic or frame: `a/odom`, or `odom` for a lone robot with no name.
pub(crate) fn namespaced(robot: &str, name: &str) -> String {
    if robot.is_empty() { name.to_owned() } else { format!("{robot}/{name}") }
}
