//! A [`Message`] to CDR bytes.

use byteorder::LittleEndian;
use serde::Serialize;

use super::diagonal;
use super::wire::{self, Header, Time};
use crate::graph::Pose;
use crate::online::{Message, Odometry, TopicKind};

const SERVICE_GPS: u16 = 1;

/// The kind that has the type of a message, and its bytes; or `None` if ROS cannot hold one of its stamps. The twist of
/// odometry is that of the step from the `previous` message on its topic.
pub(in crate::io) fn encode(message: &Message, previous: Option<&Odometry>) -> Option<(TopicKind, Vec<u8>)> {
    match message {
        Message::Odometry(odometry) => {
            let wire = wire::Odometry {
                header: Header::new(odometry.stamp, &odometry.frame)?,
                child_frame_id: odometry.child_frame.clone(),
                pose: (&odometry.pose).into(),
                pose_covariance: Default::default(),
                twist: previous.and_then(|previous| twist(previous, odometry)).unwrap_or_default(),
                twist_covariance: odometry.twist_covariance,
            };
            serialise(TopicKind::Odometry, &wire)
        }
        Message::Landmarks(seen) => {
            let landmarks = seen.landmarks.iter().map(|one| (one.id.clone(), one.position, one.covariance));
            let header = Header::new(seen.stamp, &seen.frame)?;
            serialise(TopicKind::Landmarks, &wire::LandmarkArray { header, landmarks: landmarks.collect() })
        }
        Message::LandmarkPoses(seen) => {
            let landmarks =
                seen.landmarks.iter().map(|one| (one.id.clone(), (&one.pose).into(), one.covariance));
            let wire = wire::LandmarkPoseArray {
                header: Header::new(seen.stamp, &seen.frame)?,
                landmarks: landmarks.collect(),
            };
            serialise(TopicKind::LandmarkPoses, &wire)
        }
        Message::Pose(given) if given.child_frame.is_empty() => {
            let (header, pose) = (Header::new(given.stamp, &given.frame)?, (&given.pose).into());
            serialise(
                TopicKind::Poses,
                &wire::PoseWithCovarianceStamped { header, pose, covariance: given.covariance },
            )
        }
        // Only this type can name the frame whose pose it is.
        Message::Pose(given) => {
            let wire = wire::Odometry {
                header: Header::new(given.stamp, &given.frame)?,
                child_frame_id: given.child_frame.clone(),
                pose: (&given.pose).into(),
                pose_covariance: given.covariance,
                twist: Default::default(),
                twist_covariance: Default::default(),
            };
            serialise(TopicKind::Odometry, &wire)
        }
        Message::Ranges(heard) => {
            let ranges = heard.ranges.iter().map(|one| (one.target.clone(), one.range, one.variance));
            let header = Header::new(heard.stamp, &heard.frame)?;
            serialise(TopicKind::Ranges, &wire::RangeArray { header, ranges: ranges.collect() })
        }
        Message::Range(heard) => {
            let wire = wire::Range {
                header: Header::new(heard.stamp, &heard.frame)?,
                radiation_type: 0,
                field_of_view: 0.0,
                min_range: heard.min_range as f32,
                max_range: heard.max_range as f32,
                range: heard.range as f32,
            };
            serialise(TopicKind::Range, &(wire, heard.variance as f32))
        }
        Message::LoopClosure(closure) => {
            let wire = wire::LoopClosure {
                header: Header::new(closure.stamp, "")?,
                from_robot: closure.from_robot.clone(),
                from_stamp: Time::new(closure.from_stamp)?,
                pose: (&closure.pose).into(),
                covariance: closure.covariance,
            };
            serialise(TopicKind::LoopClosures, &wire)
        }
        Message::NavSatFix(fix) => {
            let wire = wire::NavSatFix {
                header: Header::new(fix.stamp, &fix.frame)?,
                status: fix.status,
                service: SERVICE_GPS,
                place: [fix.latitude, fix.longitude, fix.altitude],
                covariance: fix.covariance,
                covariance_type: fix.covariance_type,
            };
            serialise(TopicKind::Gnss, &wire)
        }
        Message::Imu(imu) => {
            let wire = wire::Imu {
                header: Header::new(imu.stamp, &imu.frame)?,
                orientation: (imu.orientation, imu.orientation_covariance),
                angular_velocity: ([0.0; 3], diagonal([-1.0, 0.0, 0.0])),
                linear_acceleration: (imu.linear_acceleration, imu.linear_acceleration_covariance),
            };
            serialise(TopicKind::Imu, &wire)
        }
        Message::InitialPose(hint) => {
            let (header, pose) = (Header::new(hint.stamp, &hint.frame)?, (&hint.pose).into());
            let wire = wire::PoseWithCovarianceStamped { header, pose, covariance: hint.covariance };
            serialise(TopicKind::InitialPose, &wire)
        }
        Message::Transforms(transforms) => {
            let wire = transforms.iter().map(|one| {
                let (header, child_frame_id) = (Header::new(one.stamp, &one.parent)?, one.child.clone());
                Some(wire::TransformStamped { header, child_frame_id, transform: (&one.pose).into() })
            });
            serialise(TopicKind::Tf, &wire.collect::<Option<Vec<_>>>()?)
        }
    }
}

fn serialise(kind: TopicKind, wire: &impl Serialize) -> Option<(TopicKind, Vec<u8>)> {
    let mut bytes = vec![0, 1, 0, 0];
    cdr_encoding::to_writer::<_, LittleEndian, _>(&mut bytes, wire).ok()?;
    Some((kind, bytes))
}

fn twist(from: &Odometry, to: &Odometry) -> Option<[f64; 6]> {
    let [before, after] =
        [from, to].map(|odometry| Pose::spatial(odometry.pose.position, odometry.pose.orientation));
    let step = before.ok()?.inverse() * after.ok()?;
    let ([x, y, z], turn) = (step.position(), step.0.rotation.scaled_axis());
    let seconds = (to.stamp - from.stamp) as f64 * 1e-9;
    (seconds > 0.0).then(|| [x, y, z, turn.x, turn.y, turn.z].map(|amount| amount / seconds))
}
