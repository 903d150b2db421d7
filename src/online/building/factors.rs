//! Writes sightings, ranges and loop closures into the graph.

use serde::{Deserialize, Serialize};

use super::cluster::Merged;
use super::noise::NoiseModel;
use super::record::ClosureReading;
use super::snapshot::{Origin, Snapshot};
use super::track::Placement;
use crate::graph::{
    Between, FactorKey, Graph, GraphError, LandmarkKey, Noise, PointInformation, PoseInformation, PoseKey,
    Range, Sighting, Site,
};
use crate::online::building::stored;
use crate::online::model::{Stamp, project, project_point};
use crate::online::parameters::Parameters;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Target {
    Landmark(#[serde(with = "stored::landmark_key")] LandmarkKey),
    Robot(#[serde(with = "stored::pose_key")] PoseKey),
}

/// Readings are merged only if all of this is the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pairing {
    #[serde(with = "stored::pose_key")]
    pub keyframe: PoseKey,
    pub target: Target,
    /// `None` for a sighting.
    pub antenna: Option<usize>,
}

/// Adds the factor of a sighting or a range, or puts it in the place of `key`.
pub fn write_reading(
    parameters: &Parameters,
    map: &mut Snapshot,
    pairing: Pairing,
    key: Option<FactorKey>,
    merged: &Merged,
    stamp: Stamp,
) -> Result<FactorKey, GraphError> {
    let origin = Origin { offsets: merged.offsets, rise: merged.rise, ..Origin::at(stamp) };
    let noise = Noise::variance(NoiseModel(parameters).limit(merged.variance()));
    let target = match pairing.target {
        Target::Landmark(key) => Site::Landmark(key),
        Target::Robot(key) => key.offset(merged.far_point),
    };
    let from = pairing.keyframe;
    match (merged.range, merged.noise) {
        (Some(range), _) => {
            map.write(key, Range::new(from.offset(merged.point), target, range, noise), origin)
        }
        (None, Some(noise)) => {
            let information = PointInformation::from_matrix(noise.information())?;
            map.write(key, Sighting::full(from, target, merged.point, information), origin)
        }
        (None, None) => map.write(key, Sighting::new(from, target, merged.point, noise), origin),
    }
}

pub fn write_closure(
    parameters: &Parameters,
    map: &mut Snapshot,
    closure: &ClosureReading,
    stamp: Stamp,
    from: &Placement,
    to: &Placement,
) -> Result<FactorKey, GraphError> {
    let (model, measured) = (NoiseModel(parameters), project(closure.pose, parameters.dimension()));
    let drift = model.offset(from.drift).carried(&measured) + model.offset(to.drift);
    let (start, end) = (from.keyframe_from_base, to.keyframe_from_base);
    let origin =
        Origin { from_stamp: closure.from_stamp, offsets: [from.offset(), to.offset()], ..Origin::at(stamp) };
    if parameters.full_noise() {
        let information =
            PoseInformation::from_matrix(model.closure_information(&closure.covariance, &measured, drift))?;
        map.write(
            None,
            Between::full(from.keyframe, to.keyframe, measured, information).with_sensors(start, end),
            origin,
        )
    } else {
        let noise = model.pose_noise(model.closure_variances(&closure.covariance) + drift);
        map.write(
            None,
            Between::new(from.keyframe, to.keyframe, measured, noise).with_sensors(start, end),
            origin,
        )
    }
}

/// The landmark with this id. A surveyed one is fixed when it is first measured.
pub fn landmark(parameters: &Parameters, map: &mut Snapshot, id: &str) -> Result<LandmarkKey, GraphError> {
    if let Some(key) = map.graph.find_landmark(id) {
        return Ok(key);
    }
    let key = map.graph_mut().landmark(id);
    survey(parameters, map.graph_mut(), id).map(|()| key)
}

/// Fixes a landmark where the parameters put it, if they and the graph both have it.
pub fn survey(parameters: &Parameters, graph: &mut Graph, id: &str) -> Result<(), GraphError> {
    let Some((key, surveyed)) = graph.find_landmark(id).zip(parameters.surveyed_landmarks.get(id)) else {
        return Ok(());
    };
    let position = std::array::from_fn(|axis| surveyed.get(axis).copied().unwrap_or_default());
    graph.fix_landmark(key, project_point(position, parameters.dimension()))
}
