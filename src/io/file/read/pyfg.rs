//! The records of PyFactorGraph, which CORA reads: `TAG stamp names values covariance`.

use super::Fault;
use super::dialect::Form::Covariance;
use super::draft::{Draft, Name, Sensors};
use super::fields::{Fields, Layout};

/// Whether a record is pyfg and not g2o: its variables have names where g2o's have numbers.
pub(super) fn recognises(fields: &Fields) -> bool {
    fields.remaining().iter().take(2).any(|field| field.starts_with(char::is_alphabetic))
        && ["VERTEX_", "EDGE_"].iter().any(|kind| fields.tag_in_capitals().starts_with(kind))
}

pub(super) fn record(fields: &mut Fields, draft: &mut Draft) -> Result<(), Fault> {
    let tag = fields.tag_in_capitals();
    let is_spatial = tag.as_bytes().windows(3).any(|part| part == b"SE3" || part == b"XYZ");
    let layout = if is_spatial { Layout::Quaternion } else { Layout::Planar };
    let dimension = layout.dimension();
    match &*tag {
        "VERTEX_SE2" | "VERTEX_SE3:QUAT" => {
            let (stamp, name) = (stamp(fields)?, name(fields, draft)?);
            draft.read_pose(fields, name, layout, stamp)
        }
        "VERTEX_XY" | "VERTEX_XYZ" => {
            let name = name(fields, draft)?;
            draft.read_landmark(fields, name, dimension)
        }
        "VERTEX_SE2:PRIOR" | "VERTEX_SE3:QUAT:PRIOR" => {
            let [name] = subjects(fields, draft)?;
            draft.read_pose_prior(fields, name, Sensors::default(), layout, Covariance)
        }
        "VERTEX_XY:PRIOR" | "VERTEX_XYZ:PRIOR" => {
            let [name] = subjects(fields, draft)?;
            draft.read_point_prior(fields, name.point(), dimension, Covariance)
        }
        "EDGE_SE2" | "EDGE_SE3:QUAT" => {
            let ends = subjects(fields, draft)?;
            draft.read_between(fields, ends, Sensors::default(), layout, Covariance)
        }
        "EDGE_SE2_XY" | "EDGE_SE3_XYZ" => {
            let ends = subjects(fields, draft)?;
            draft.read_sighting(fields, ends, Sensors::default(), dimension, Covariance)
        }
        "EDGE_RANGE" => {
            let ends = subjects(fields, draft)?;
            draft.read_range(fields, ends, Covariance)
        }
        other => draft.skip(fields, super::g2o::constrains_nothing(other)),
    }
}

fn name(fields: &mut Fields, draft: &mut Draft) -> Result<Name, Fault> {
    let name = fields.word("a name")?;
    Ok(draft.spelt_name(name, name))
}

/// The names in a measurement, after its stamp. A graph has no use for that stamp.
fn subjects<const N: usize>(fields: &mut Fields, draft: &mut Draft) -> Result<[Name; N], Fault> {
    fields.number()?;
    let mut names = [Name::default(); N];
    for slot in &mut names {
        *slot = name(fields, draft)?;
    }
    Ok(names)
}

/// Seconds as nanoseconds, from the digits where it can: a float holds today's date to a microsecond only.
fn stamp(fields: &mut Fields) -> Result<Option<i64>, Fault> {
    let digits = fields.remaining().first().copied().unwrap_or_default();
    let seconds = fields.number()?;
    let (whole, part) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let is_plain = part.bytes().all(|digit| digit.is_ascii_digit());
    let places = part.len().min(9);
    let exact =
        is_plain.then(|| [whole, &part[..places], &"000000000"[places..]].concat().parse().ok()).flatten();
    Ok(exact.or_else(|| (seconds.abs() < 9e9).then(|| (seconds * 1e9).round() as i64)))
}
