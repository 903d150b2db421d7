//! Where a robot is now: the last solve, carried on by odometry.

use nalgebra::Matrix6;

use crate::graph::{Dimension, Pose};
use crate::online::building::{Folds, Keyframe, SMALLEST, Track};
use crate::online::estimate::Correction;
use crate::online::model::{Covariance6, Drift, Stamp, project};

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
pub struct Latest {
    pub stamp: Stamp,
    odom_from_base: Pose,
    pub odom_frame: String,
    pub base_frame: String,
}

impl Latest {
    /// `frames` are the header's and the child frame, as sent.
    pub fn new(stamp: Stamp, odom_from_base: Pose, frames: [String; 2]) -> Self {
        let named = |frame: &str, usual: &str| {
            let frame = frame.trim_start_matches('/');
            if frame.is_empty() { usual } else { frame }.to_owned()
        };
        Self {
            stamp,
            odom_from_base,
            odom_frame: named(&frames[0], "odom"),
            base_frame: named(&frames[1], "base_link"),
        }
    }
}

/// `drift_to` gives the drift from the track's last keyframe to later odometry.
pub fn localize(
    latest: &Latest,
    odom_frame: String,
    (track, drift_to): (&Track, impl Fn(Stamp, &Pose) -> Drift),
    correction: Option<(&Correction, &Folds)>,
    dimension: Dimension,
) -> Localization {
    let last = track.head().map(|(_, last)| last);
    let segment = last.map(|last| last.segment);
    // The keys are those of the estimate's graph, which may have been folded since.
    let (correction, folds) = correction.unzip();
    let in_segment =
        |key| track.by_serial(folds?.serial(key)).filter(|keyframe| Some(keyframe.segment) == segment);
    let correction = correction.and_then(|correction| Some((correction, in_segment(correction.keyframe)?)));
    let map_from_odom = correction.map_or(Pose::identity(), |(correction, keyframe)| {
        correction.map_from_keyframe * keyframe.odom_from_base.inverse()
    });

    let marginal = correction.and_then(|(correction, _)| correction.marginal);
    let marginal = marginal.and_then(|(key, covariance)| Some((in_segment(key)?, covariance)));
    let now = project(latest.odom_from_base, dimension);
    let drift = last.map_or(Some(Drift::default()), |last| {
        let so_far = match marginal {
            Some((keyframe, covariance)) => carry(&covariance?, &map_from_odom, keyframe, last),
            None => last.drift,
        };
        Some(so_far.carried(&(last.odom_from_base.inverse() * now)) + drift_to(latest.stamp, &now))
    });
    // A variance of zero would say "unknown" to some readers, and cannot be inverted by others.
    let covariance = drift.map_or(Matrix6::from_diagonal_element(UNDETERMINED), |drift| {
        (drift.turned(&(map_from_odom * now)) + Drift::isotropic([SMALLEST; 2], dimension)).0.symmetric_part()
    });
    let map_from_base = map_from_odom * latest.odom_from_base;
    Localization {
        stamp: latest.stamp,
        odom_frame,
        map_from_odom,
        map_from_base,
        covariance: covariance.into(),
    }
}

/// The uncertainty of the `last` keyframe, given the `marginal` of an earlier one in the map frame.
fn carry(marginal: &Covariance6, map_from_odom: &Pose, earlier: &Keyframe, last: &Keyframe) -> Drift {
    let own = Drift((*marginal).into()).turned(&(*map_from_odom * earlier.odom_from_base).inverse());
    if earlier.serial == last.serial {
        return own;
    }
    let way = earlier.odom_from_base.inverse() * last.odom_from_base;
    own.carried(&way) + (last.drift - earlier.drift.carried(&way))
}
