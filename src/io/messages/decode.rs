//! CDR bytes to a [`Message`].

use byteorder::{BigEndian, LittleEndian};
use serde::de::DeserializeOwned;

use super::wire;
use crate::online::{
    Imu, InitialPose, LandmarkObservation, LandmarkPose, LandmarkPoses, Landmarks, LoopClosure, MapPose,
    Message, NavSatFix, Odometry, RangeObservation, Ranges, SensorRange, TopicKind, Transform,
};

/// Why some bytes are not a message of their topic's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DecodeError {
    #[error("not serialised as plain CDR")]
    NotCdr,
    #[error("shorter than its type")]
    TooShort,
    #[error("a text field is not UTF-8")]
    NotText,
}

/// Decodes a message that starts with the four bytes of its CDR header. Bytes after its end are padding,
/// or fields that a later release added. `type_name` is one of the kind's.
pub(crate) fn decode(kind: TopicKind, type_name: &str, bytes: &[u8]) -> Result<Message, DecodeError> {
    Ok(match kind {
        TopicKind::Odometry | TopicKind::MoreOdometry => Message::Odometry(odometry(parse(bytes)?)),
        TopicKind::Poses => Message::Pose(map_pose(type_name, bytes)?),
        TopicKind::LandmarkPoses => Message::LandmarkPoses(landmark_poses(parse(bytes)?)),
        TopicKind::Landmarks => Message::Landmarks(landmarks(parse(bytes)?)),
        TopicKind::Ranges => Message::Ranges(ranges(parse(bytes)?)),
        TopicKind::LoopClosures => Message::LoopClosure(loop_closure(parse(bytes)?)),
        // Padding is at most three bytes, so it never passes for a variance.
        TopicKind::Range => Message::Range(range(parse(bytes).or_else(|_| Ok((parse(bytes)?, 0.0)))?)),
        TopicKind::Gnss => Message::NavSatFix(fix(parse(bytes)?)),
        TopicKind::Imu => Message::Imu(imu(parse(bytes)?)),
        TopicKind::InitialPose => Message::InitialPose(initial_pose(parse(bytes)?)),
        TopicKind::Tf | TopicKind::TfStatic => {
            Message::Transforms(parse::<Vec<_>>(bytes)?.into_iter().map(transform).collect())
        }
    })
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    let parsed = match bytes {
        [0, 0, _, _, body @ ..] => cdr_encoding::from_bytes::<T, BigEndian>(body),
        [0, 1, _, _, body @ ..] => cdr_encoding::from_bytes::<T, LittleEndian>(body),
        _ => return Err(DecodeError::NotCdr),
    };
    match parsed {
        Ok((message, _)) => Ok(message),
        Err(cdr_encoding::Error::BadUTF8(_)) => Err(DecodeError::NotText),
        Err(_) => Err(DecodeError::TooShort),
    }
}

fn odometry(wire: wire::Odometry) -> Odometry {
    Odometry {
        stamp: wire.header.stamp.get(),
        frame: wire.header.frame_id,
        child_frame: wire.child_frame_id,
        pose: wire.pose.into(),
        twist_covariance: wire.twist_covariance,
    }
}

fn landmarks(wire::LandmarkArray { header, landmarks }: wire::LandmarkArray) -> Landmarks {
    let observation = |(id, position, covariance)| LandmarkObservation { id, position, covariance };
    let landmarks = landmarks.into_iter().map(observation).collect();
    Landmarks { stamp: header.stamp.get(), frame: header.frame_id, landmarks }
}

fn landmark_poses(wire::LandmarkPoseArray { header, landmarks }: wire::LandmarkPoseArray) -> LandmarkPoses {
    let posed =
        |(id, pose, covariance): (_, wire::Pose, _)| LandmarkPose { id, pose: pose.into(), covariance };
    let landmarks = landmarks.into_iter().map(posed).collect();
    LandmarkPoses { stamp: header.stamp.get(), frame: header.frame_id, landmarks }
}

fn map_pose(type_name: &str, bytes: &[u8]) -> Result<MapPose, DecodeError> {
    let (header, child_frame, pose, covariance): (wire::Header, _, wire::Pose, _) = match type_name {
        "nav_msgs/msg/Odometry" => {
            let wire::Odometry { header, child_frame_id, pose, pose_covariance, .. } = parse(bytes)?;
            (header, child_frame_id, pose, pose_covariance)
        }
        "geometry_msgs/msg/PoseStamped" => {
            let (header, pose) = parse(bytes)?;
            (header, String::new(), pose, Default::default())
        }
        _ => {
            let wire::PoseWithCovarianceStamped { header, pose, covariance } = parse(bytes)?;
            (header, String::new(), pose, covariance)
        }
    };
    Ok(MapPose {
        stamp: header.stamp.get(),
        frame: header.frame_id,
        child_frame,
        pose: pose.into(),
        covariance,
    })
}

fn ranges(wire::RangeArray { header, ranges }: wire::RangeArray) -> Ranges {
    let observation = |(target, range, variance)| RangeObservation { target, range, variance };
    let ranges = ranges.into_iter().map(observation).collect();
    Ranges { stamp: header.stamp.get(), frame: header.frame_id, ranges }
}

fn loop_closure(wire: wire::LoopClosure) -> LoopClosure {
    LoopClosure {
        stamp: wire.header.stamp.get(),
        from_robot: wire.from_robot,
        from_stamp: wire.from_stamp.get(),
        pose: wire.pose.into(),
        covariance: wire.covariance,
    }
}

fn range((wire, variance): (wire::Range, f32)) -> SensorRange {
    SensorRange {
        stamp: wire.header.stamp.get(),
        frame: wire.header.frame_id,
        range: wire.range.into(),
        min_range: wire.min_range.into(),
        max_range: wire.max_range.into(),
        variance: variance.into(),
    }
}

fn fix(wire: wire::NavSatFix) -> NavSatFix {
    let wire::NavSatFix { header, status, place, covariance, covariance_type, .. } = wire;
    let (stamp, frame, [latitude, longitude, altitude]) = (header.stamp.get(), header.frame_id, place);
    NavSatFix { stamp, frame, status, latitude, longitude, altitude, covariance, covariance_type }
}

fn imu(wire: wire::Imu) -> Imu {
    Imu {
        stamp: wire.header.stamp.get(),
        frame: wire.header.frame_id,
        orientation: wire.orientation.0,
        orientation_covariance: wire.orientation.1,
        linear_acceleration: wire.linear_acceleration.0,
        linear_acceleration_covariance: wire.linear_acceleration.1,
    }
}

fn initial_pose(wire: wire::PoseWithCovarianceStamped) -> InitialPose {
    let wire::PoseWithCovarianceStamped { header, pose, covariance } = wire;
    InitialPose { stamp: header.stamp.get(), frame: header.frame_id, pose: pose.into(), covariance }
}

fn transform(wire: wire::TransformStamped) -> Transform {
    Transform {
        stamp: wire.header.stamp.get(),
        parent: wire.header.frame_id,
        child: wire.child_frame_id,
        pose: wire.transform.into(),
    }
}
