//! Which way the tags of a solved map face.

use std::sync::Arc;

use nalgebra::UnitQuaternion;

use crate::graph::{Graph, Orientation, Values};
use crate::online::building::TagView;
use crate::online::faults::{Evidence, Hypothesis, Scope, Term};
use crate::online::model::{AGREEMENT, Stamp};

/// The corrected graph, with each orientation that the views give. One from a saved map stays, unless they know better.
pub fn oriented(evidence: &Evidence, hypothesis: &Hypothesis, values: &Values) -> Arc<Graph> {
    let Evidence { parameters, snapshot, .. } = evidence;
    let errors =
        |sensor| hypothesis.corrections.errors(parameters, &Scope::of_sensor(parameters, sensor), Stamp::MAX);
    let errors: Vec<_> = snapshot.sources.sensors.iter().map(errors).collect();
    let in_map = |view: &TagView| {
        let errors = errors.get(view.sensor.0 as usize).filter(|errors| !errors.has(Term::Mirror))?;
        let askew = UnitQuaternion::new(errors[Term::Rotation]);
        Some(values.pose(view.keyframe)?.0.rotation * askew * view.keyframe_from_tag.0.rotation)
    };
    let mut graph = Arc::clone(&hypothesis.corrected.graph);
    for (id, new) in snapshot.facings.orientations(in_map) {
        let is_worse = |old: Orientation| {
            old.variance > new.variance || old.rotation.angle_to(&new.rotation) > AGREEMENT
        };
        if graph.landmarks.get(id).is_some_and(|tag| tag.orientation.is_none_or(is_worse)) {
            Arc::make_mut(&mut graph).landmarks[id].orientation = Some(new);
        }
    }
    graph
}
