//! From our types to the messages that the node publishes.

use r2r::builtin_interfaces::msg::Time;
use r2r::cfgo::msg::{self as own, Certificate};
use r2r::geometry_msgs::msg as geometry;
use r2r::nav_msgs::msg::Path;
use r2r::sensor_msgs::msg as sensor;
use r2r::std_msgs::msg::Header;

use crate::graph::{Point, Pose};
use crate::io::messages::diagonal;
use crate::online::{
    Finding, LandmarkEstimate, Localization, LocalizationState, MapEstimate, NavSatFix, Stamp,
};
use crate::solver::Status;

const NANOSECONDS: i64 = 1_000_000_000;
/// The variance of what is not known, as `LandmarkPose.msg` has it.
const UNKNOWN: f64 = 1e6;

/// Text that r2r can send: it panics on a NUL.
pub(super) fn text(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn time(stamp: Stamp) -> Time {
    let seconds = stamp.div_euclid(NANOSECONDS).clamp(i32::MIN.into(), i32::MAX.into());
    Time { sec: seconds as i32, nanosec: stamp.rem_euclid(NANOSECONDS) as u32 }
}

pub(super) fn header(stamp: Stamp, frame: &str) -> Header {
    Header { stamp: time(stamp), frame_id: text(frame) }
}

pub(super) fn point([x, y, z]: Point) -> geometry::Point {
    geometry::Point { x, y, z }
}

fn quaternion([x, y, z, w]: [f64; 4]) -> geometry::Quaternion {
    geometry::Quaternion { x, y, z, w }
}

pub(super) fn pose(pose: &Pose) -> geometry::Pose {
    geometry::Pose { position: point(pose.position()), orientation: quaternion(pose.quaternion()) }
}

pub(super) fn path(header: &Header, poses: &[(Stamp, Pose)]) -> Path {
    let stamped = |(stamp, map_from_base): &(Stamp, Pose)| geometry::PoseStamped {
        header: self::header(*stamp, &header.frame_id),
        pose: pose(map_from_base),
    };
    Path { header: header.clone(), poses: poses.iter().map(stamped).collect() }
}

pub(super) fn localized_pose(place: &Localization, map_frame: &str) -> geometry::PoseWithCovarianceStamped {
    geometry::PoseWithCovarianceStamped {
        header: header(place.stamp, map_frame),
        pose: geometry::PoseWithCovariance {
            pose: pose(&place.map_from_base),
            covariance: place.covariance.as_flattened().to_vec(),
        },
    }
}

pub(super) fn localization(place: &Localization, map_frame: &str) -> own::Localization {
    let state = match place.state {
        LocalizationState::Unplaced => own::Localization::UNPLACED as u8,
        LocalizationState::HeadingOpen => own::Localization::HEADING_OPEN as u8,
        LocalizationState::Tracking => own::Localization::TRACKING as u8,
        LocalizationState::DeadReckoning => own::Localization::DEAD_RECKONING as u8,
        LocalizationState::InDoubt => own::Localization::IN_DOUBT as u8,
    };
    let geometry::PoseWithCovarianceStamped { header, pose } = localized_pose(place, map_frame);
    own::Localization {
        header,
        state,
        pose,
        radius: place.radius,
        proven_radius: place.proven_radius,
        heading_sigma: place.heading_sigma,
        since_correction: place.since_correction,
        placements: place.placements,
    }
}

pub(super) fn landmarks(header: &Header, landmarks: &[LandmarkEstimate]) -> own::LandmarkPoseArray {
    let posed = |landmark: &LandmarkEstimate| {
        let place = if landmark.surveyed { 0.0 } else { UNKNOWN };
        let turn = landmark.orientation.and(landmark.orientation_variance).unwrap_or(UNKNOWN);
        let mut covariance = diagonal([place, place, place, turn, turn, turn]);
        for (row, known) in covariance.iter_mut().zip(landmark.covariance.iter().flatten()) {
            row[..3].copy_from_slice(known);
        }
        let orientation = quaternion(landmark.orientation.unwrap_or(Pose::identity().quaternion()));
        let pose = geometry::Pose { position: point(landmark.position), orientation };
        let pose = geometry::PoseWithCovariance { pose, covariance: covariance.as_flattened().to_vec() };
        own::LandmarkPose { id: text(&landmark.id), pose }
    };
    own::LandmarkPoseArray { header: header.clone(), landmarks: landmarks.iter().map(posed).collect() }
}

pub(super) fn fix(fix: &NavSatFix) -> sensor::NavSatFix {
    sensor::NavSatFix {
        header: header(fix.stamp, &fix.frame),
        status: sensor::NavSatStatus { status: fix.status, service: 0 },
        latitude: fix.latitude,
        longitude: fix.longitude,
        altitude: fix.altitude,
        position_covariance: fix.covariance.as_flattened().to_vec(),
        position_covariance_type: fix.covariance_type,
    }
}

pub(super) fn transform(
    header: Header,
    child: &str,
    [x, y, z]: Point,
    rotation: [f64; 4],
) -> geometry::TransformStamped {
    let transform =
        geometry::Transform { translation: geometry::Vector3 { x, y, z }, rotation: quaternion(rotation) };
    geometry::TransformStamped { header, child_frame_id: text(child), transform }
}

pub(super) fn certificate(header: &Header, estimate: &MapEstimate) -> Certificate {
    let (graph, solution) = (&estimate.graph, &estimate.solution);
    let proof = solution.certificate();
    let count = |count: usize| u32::try_from(count).unwrap_or(u32::MAX);
    let status = match proof.status() {
        Status::Unverified => Certificate::UNVERIFIED as u8,
        Status::Optimal => Certificate::OPTIMAL as u8,
        Status::Bounded => Certificate::BOUNDED as u8,
    };
    Certificate {
        header: header.clone(),
        status,
        objective: proof.objective(),
        lower_bound: proof.lower_bound(),
        relative_gap: proof.relative_gap(),
        level: count(proof.level()),
        poses: count(graph.pose_count()),
        landmarks: count(graph.landmark_count()),
        measurements: count(graph.factor_count()),
        components: count(solution.components()),
        solve_seconds: solution.effort().time.as_secs_f64(),
        rejected: count(solution.rejected().len()),
    }
}

pub(super) fn finding(finding: &Finding) -> own::Finding {
    let name = |name: &Option<String>| text(name.as_deref().unwrap_or_default());
    let (value, position) = (finding.finite_value(), finding.finite_position());
    own::Finding {
        sensor: finding.sensor.name().to_owned(),
        kind: finding.kind.name().to_owned(),
        cause: text(&finding.cause),
        remedy: text(&finding.remedy),
        robot: name(&finding.robot),
        frame: name(&finding.frame),
        target: name(&finding.target),
        has_start: finding.start.is_some(),
        start: time(finding.start.unwrap_or_default()),
        has_end: finding.end.is_some(),
        end: time(finding.end.unwrap_or_default()),
        has_value: value.is_some(),
        value: value.unwrap_or_default(),
        has_position: position.is_some(),
        position: point(position.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_before_zero_and_past_the_end_stay_well_formed() {
        assert_eq!(header(-1, "map").stamp, Time { sec: -1, nanosec: 999_999_999 });
        assert_eq!(header(Stamp::MAX, "map").stamp.sec, i32::MAX);
    }
}
