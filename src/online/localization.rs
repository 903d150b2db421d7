//! Where a robot is now: the last solve, carried on by odometry.

use nalgebra::{Matrix6, Vector3};

use super::building::{Drift, Track};
use super::estimate::Correction;
use super::geometry::project;
use super::record::OdometryRecord;
use super::{Covariance6, Odometry, Stamp};
use crate::graph::{Dimension, Pose};

/// The variance on every axis of a pose that the data does not determine.
const UNDETERMINED: f64 = 1e6;

/// A robot's place in the map, at its newest odometry.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Localization {
    /// The stamp of that odometry.
    pub stamp: Stamp,
    /// The child frame of the transform. Where robots share the name, the robot's own stands in front of it.
    pub odom_frame: String,
    /// The correction of the odometry. It is the identity until a solve covers the robot's present segment.
    pub map_from_odom: Pose,
    /// The robot's pose.
    pub map_from_base: Pose,
    /// Its covariance in the map frame: the marginal of a keyframe, and what odometry has added since.
    pub covariance: Covariance6,
}

/// A robot's newest odometry.
#[derive(Debug)]
pub(super) struct Latest {
    stamp: Stamp,
    odom_from_base: Pose,
    pub odom_frame: String,
    pub base_frame: String,
}

impl Latest {
    pub fn new(message: &Odometry, record: &OdometryRecord) -> Self {
        let named = |frame: &str, usual: &str| {
            let frame = frame.trim_start_matches('/');
            if frame.is_empty() { usual } else { frame }.to_owned()
        };
        Self {
            stamp: record.stamp,
            odom_from_base: record.odom_from_base,
            odom_frame: named(&message.frame, "odom"),
            base_frame: named(&message.child_frame, "base_link"),
        }
    }
}

pub(super) fn localize(
    latest: &Latest,
    odom_frame: String,
    track: &Track,
    correction: Option<&Correction>,
    dimension: Dimension,
) -> Localization {
    let (segment, drift) =
        track.head().map(|(sample, last)| (last.segment, last.drift + sample.drift)).unzip();
    let in_segment = |key| track.keyframe(key).filter(|keyframe| Some(keyframe.segment) == segment);
    let correction = correction.and_then(|correction| Some((correction, in_segment(correction.keyframe)?)));
    let map_from_odom = correction.map_or(Pose::identity(), |(correction, keyframe)| {
        correction.map_from_keyframe * keyframe.odom_from_base.inverse()
    });

    let marginal = correction.and_then(|(correction, _)| correction.marginal);
    let marginal = marginal.and_then(|(key, covariance)| Some((in_segment(key)?, covariance)));
    let start = marginal.or_else(|| Some((track.keyframe(segment?)?, Some(Covariance6::default()))));
    let covariance = match start.zip(drift) {
        None => Matrix6::zeros(),
        Some(((_, None), _)) => Matrix6::from_diagonal_element(UNDETERMINED),
        Some(((keyframe, Some(covariance)), drift)) => {
            let now = project(latest.odom_from_base, dimension);
            let way = Vector3::from(now.position()) - Vector3::from(keyframe.odom_from_base.position());
            carry(covariance.into(), map_from_odom.0.rotation * way, drift - keyframe.drift, dimension)
        }
    };
    let map_from_base = map_from_odom * latest.odom_from_base;
    Localization {
        stamp: latest.stamp,
        odom_frame,
        map_from_odom,
        map_from_base,
        covariance: covariance.into(),
    }
}

/// The covariance of a pose after a straight `way` in the map frame, along which odometry drifts evenly.
fn carry(covariance: Matrix6<f64>, way: Vector3<f64>, drift: Drift, dimension: Dimension) -> Matrix6<f64> {
    let Drift { translation, rotation } = drift;
    let added = Matrix6::from_diagonal(&match dimension {
        Dimension::Planar => [translation, translation, 0.0, 0.0, 0.0, rotation].into(),
        Dimension::Spatial => [translation, translation, translation, rotation, rotation, rotation].into(),
    });
    // An error of rotation moves the end by its cross product with the rest of the way.
    let through = |covariance: Matrix6<f64>, rest: f64| {
        let mut jacobian = Matrix6::identity();
        jacobian.fixed_view_mut::<3, 3>(0, 3).copy_from(&(-rest * way).cross_matrix());
        jacobian * covariance * jacobian.transpose()
    };
    // Simpson's rule, which is exact here.
    through(covariance, 1.0) + (through(added, 1.0) + 4.0 * through(added, 0.5) + added) / 6.0
}
