//! The built-in factors in a `.cfgo` file.

use super::{Standing, choice, declared, standing};
use crate::graph::{
    Between, Entry, Graph, LandmarkKey, Measurement, Noise, PointPrior, PoseKey, PoseNoise, PosePrior, Range,
    Sighting, Site,
};
use crate::io::file::matrix::NoiseMatrix;
use crate::io::file::read::fields::{Fields, Layout, quoted};
use crate::io::file::read::{Fault, dialect};

pub(super) fn pose_key(fields: &mut Fields, graph: &Graph) -> Result<PoseKey, Fault> {
    declared(fields, "pose", |id| graph.find_pose(id))
}

pub(super) fn landmark_key(fields: &mut Fields, graph: &Graph) -> Result<LandmarkKey, Fault> {
    declared(fields, "landmark", |id| graph.find_landmark(id))
}

fn site(fields: &mut Fields, graph: &Graph) -> Result<Site, Fault> {
    if choice(fields, &[("pose", true), ("landmark", false)])? {
        Ok(pose_key(fields, graph)?.offset(fields.numbers()?))
    } else {
        Ok(landmark_key(fields, graph)?.into())
    }
}

/// The factor is not trusted, whatever its standing.
pub(super) fn read(
    tag: &str,
    fields: &mut Fields,
    graph: &Graph,
    version: u32,
) -> Result<(Standing, Entry), Fault> {
    if !matches!(tag, "between" | "sighting" | "range" | "pose_prior" | "point_prior") {
        return Err(Fault::new(format!("a .cfgo file has no record {} here", quoted(tag))));
    }
    let (standing, mut measurement) = (standing(fields)?, unweighed(tag, fields, graph)?);
    let has_rotation = matches!(tag, "between" | "pose_prior");
    let has_matrix = fields.remaining().first().is_some_and(|word| word.eq_ignore_ascii_case("information"));
    if has_matrix && version > 1 && tag != "range" {
        fields.word("a keyword")?;
        let entries = dialect::numbers(fields, if has_rotation { 6 } else { 3 })?;
        let entries = entries.ok_or_else(|| Fault::new("the line is too short: it lacks its matrix"))?;
        let information = NoiseMatrix::information(3, entries).to_spatial();
        return Ok((standing, Entry::full(measurement, false, information, graph.dimension())?));
    }
    let translation = fields.number()?;
    measurement
        .set_noise(PoseNoise::from_weights(translation, if has_rotation { fields.number()? } else { 0.0 }));
    Ok((standing, Entry::isotropic(measurement, false)))
}

fn unweighed(tag: &str, fields: &mut Fields, graph: &Graph) -> Result<Measurement, Fault> {
    let (noise, pose_noise) = (Noise::from_weight(0.0), PoseNoise::from_weights(0.0, 0.0));
    Ok(match tag {
        "between" => Measurement::Between(Between {
            from: pose_key(fields, graph)?,
            to: pose_key(fields, graph)?,
            measured: fields.pose(Layout::Quaternion)?,
            lever: fields.numbers()?,
            noise: pose_noise,
        }),
        "sighting" => {
            let (from, target) = (pose_key(fields, graph)?, site(fields, graph)?);
            Measurement::Sighting(Sighting::new(from, target, fields.numbers()?, noise))
        }
        "range" => Measurement::Range(Range::new(
            site(fields, graph)?,
            site(fields, graph)?,
            fields.number()?,
            noise,
        )),
        "pose_prior" => Measurement::PosePrior(PosePrior {
            pose: pose_key(fields, graph)?,
            measured: fields.pose(Layout::Quaternion)?,
            lever: fields.numbers()?,
            noise: pose_noise,
        }),
        _ => Measurement::PointPrior(PointPrior::new(site(fields, graph)?, fields.numbers()?, noise)),
    })
}
