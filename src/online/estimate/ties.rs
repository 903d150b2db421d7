//! Which keyframes the measurements hold in the map's frame.
//!
//! A stretch of path that hangs on one landmark can turn about it. Its covariances do not show that, because residuals
//! turn with it and so seem to hold its heading.

use std::collections::BTreeSet;

use crate::graph::{FactorKey, Graph, Measurement, PoseKey, Site};
use crate::online::model::{Anchors, Sources, holds_a_position};
use crate::online::parameters::Parameters;
use crate::solver::Sets;

/// For each pose, whether it turns only as the anchor of its part does. `rejected` is in ascending order.
pub fn tied(
    parameters: &Parameters,
    (graph, sources): (&Graph, &Sources),
    rejected: &[FactorKey],
    anchors: &Anchors,
) -> Vec<bool> {
    let poses = graph.pose_count();
    let variable = |site: Site| site.variable(poses);
    let is_anchor = graph.poses().map(|(key, _)| anchors.is_anchor(key));
    let mut is_tied: Vec<_> = is_anchor.chain(graph.landmarks.values().map(|info| info.fixed)).collect();
    let (mut bodies, mut hinges) = (Sets::new(is_tied.len()), Vec::new());
    for (entry, key) in graph.factors().iter().zip((0..).map(FactorKey)) {
        let Some(ends) = entry.measurement.ends().filter(|_| rejected.binary_search(&key).is_err()) else {
            continue;
        };
        match (&entry.measurement, ends.from) {
            (_, None) => is_tied[variable(ends.to)] |= holds_a_position(entry, graph),
            (Measurement::Between(_), _) => _ = bodies.join(ends.sites().map(variable)),
            // What a fold has recovered no longer shows which stretch it is of.
            _ if sources.is_settled(key.index()) => _ = bodies.join(ends.sites().map(variable)),
            (_, Some(from)) => {
                hinges.extend([[from, ends.to], [ends.to, from]].map(|pair| pair.map(variable)))
            }
        }
    }
    let body: Vec<_> = (0..is_tied.len()).map(|member| bodies.find(member)).collect();
    (0..body.len()).for_each(|member| is_tied[body[member]] |= is_tied[member]);
    let needed = |own: usize| if own >= poses || parameters.use_imu_yaw { 1 } else { 2 };
    loop {
        hinges.retain(|&[own, _]| !is_tied[body[own]]);
        let firm = hinges.iter().filter(|&&[_, other]| is_tied[body[other]]);
        let firm = Vec::from_iter(firm.map(|&[own, other]| (body[own], other)).collect::<BTreeSet<_>>());
        let of_bodies = firm.chunk_by(|one, other| one.0 == other.0);
        let held: Vec<_> =
            of_bodies.filter(|own| own.len() >= needed(own[0].0)).map(|own| own[0].0).collect();
        if held.is_empty() {
            return (0..poses).map(|pose| is_tied[body[pose]]).collect();
        }
        held.into_iter().for_each(|own| is_tied[own] = true);
    }
}

/// Whether a keyframe is in the frame that the world gives, or else in that of the keyframe `home`.
pub fn is_at_home(anchors: &Anchors, has_world: bool, [key, home]: [PoseKey; 2]) -> bool {
    if has_world { anchors.is_located(key) } else { anchors.anchor(key) == anchors.anchor(home) }
}
