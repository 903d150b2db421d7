//! Which way each tag faces, as its keyframes saw it.
//!
//! No factor is made of this. A flat tag has a second pose, and its tilt is poor when it is seen head on, so its
//! orientation follows the map and never bends it.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};

use crate::graph::{Orientation, Pose, PoseKey};
use crate::online::model::{SensorId, WORTH, majority};
use crate::online::store::stored_as;

/// The most views that are kept of one tag.
const VIEWS: usize = 48;
/// By how many the views that agree must outnumber the rest, and by how many standard deviations of a fair coin's lead.
const LEAD: usize = 4;
const CHANCE: f64 = 1.5;
/// The radians by which a detector may be off in all of its readings.
const BIAS: f64 = 0.02;

#[derive(Clone, Debug, Default)]
pub struct Facings {
    /// By the tag's id, the oldest first.
    tags: BTreeMap<String, Arc<Vec<TagView>>>,
}

#[derive(Clone, Copy, Debug)]
pub struct TagView {
    pub keyframe: PoseKey,
    pub sensor: SensorId,
    /// Only its rotation counts.
    pub keyframe_from_tag: Pose,
}

stored_as!(Facings => Facings { tags });
stored_as!(TagView => TagView { keyframe, sensor, keyframe_from_tag });

impl Facings {
    /// The oldest view of the keyframe that has the most makes room.
    pub fn add(&mut self, id: &str, view: TagView) {
        let views = Arc::make_mut(self.tags.entry(id.to_owned()).or_default());
        views.push(view);
        if views.len() > VIEWS {
            let runs = views.chunk_by(|one, other| one.keyframe == other.keyframe);
            let crowded = runs.rev().max_by_key(|run| run.len()).map(|run| run[0].keyframe);
            views.remove(views.iter().position(|view| Some(view.keyframe) == crowded).unwrap_or_default());
        }
    }

    /// Moves each view to the keyframe that `carrier` gives, with the way from there. Those that have none go.
    pub fn carry(&mut self, carrier: impl Fn(PoseKey) -> Option<(PoseKey, Pose)>) {
        let carried = |view: &TagView| {
            let (keyframe, way) = carrier(view.keyframe)?;
            Some(TagView { keyframe, keyframe_from_tag: way * view.keyframe_from_tag, ..*view })
        };
        self.tags
            .values_mut()
            .for_each(|views| *views = Arc::new(views.iter().filter_map(carried).collect()));
    }

    /// The tags whose views mostly agree. `in_map` gives the orientation that one view has in the map.
    pub fn orientations(
        &self,
        in_map: impl Fn(&TagView) -> Option<UnitQuaternion<f64>>,
    ) -> impl Iterator<Item = (&str, Orientation)> {
        self.tags.iter().filter_map(move |(id, views)| {
            let all: Vec<_> = views.iter().filter_map(&in_map).collect();
            let lead = LEAD.max((CHANCE * (all.len() as f64).sqrt()) as usize);
            let most = majority(&all, lead, |one, other| {
                (one.coords - other.coords).norm().min((one.coords + other.coords).norm()) * 2.0
            })?;
            let turns: Vec<_> = most.iter().map(|one| (*one / most[0]).scaled_axis()).collect();
            let mean = turns.iter().sum::<Vector3<f64>>() / turns.len() as f64;
            let squares: Vector3<f64> = turns.iter().map(|turn| (turn - mean).map(|axis| axis * axis)).sum();
            let variance = BIAS * BIAS + squares.max() / turns.len() as f64 / WORTH;
            Some((id.as_str(), Orientation { rotation: UnitQuaternion::new(mean) * most[0], variance }))
        })
    }
}
