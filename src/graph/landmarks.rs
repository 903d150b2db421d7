//! Changes to the landmarks of a solved graph.

use std::sync::Arc;

use nalgebra::{Quaternion, UnitQuaternion};

use super::{Entry, Graph, LandmarkKey, Measurement, Orientation, Site, Term, Values};

impl Graph {
    /// Takes a landmark out, with every factor that names it, and says of each factor whether it stays.
    /// The keys of later landmarks and factors change.
    pub(crate) fn remove_landmark(&mut self, gone: LandmarkKey) -> Vec<bool> {
        let renumbered = |key: LandmarkKey| (key != gone).then(|| LandmarkKey(key.0 - u32::from(key > gone)));
        let factors: Vec<_> = self.factors.drain(..).map(|entry| with_landmarks(entry, renumbered)).collect();
        let stays = factors.iter().map(Option::is_some).collect();
        self.factors.extend(factors.into_iter().flatten());
        self.landmarks.shift_remove_index(gone.index());
        stays
    }

    /// The orientation of each landmark once the graph has gone from its initial values to `values`: a tag turns as
    /// the poses that saw it do.
    pub(crate) fn orientations_at(&self, values: &Values) -> Vec<Option<Orientation>> {
        let mut turns = vec![Quaternion::<f64>::new(0.0, 0.0, 0.0, 0.0); self.landmark_count()];
        for entry in &self.factors {
            if let Measurement::Sighting(seen) = &entry.measurement
                && let Site::Landmark(tag) = seen.target
                && let Some((old, new)) = self.poses[seen.from.index()].initial.zip(values.pose(seen.from))
            {
                let (turn, sum) = (*(new.0.rotation / old.0.rotation), &mut turns[tag.index()]);
                *sum += if sum.dot(&turn) < 0.0 { -turn } else { turn };
            }
        }
        let turned = |old: Orientation, sum| {
            let turn = UnitQuaternion::try_new(sum, 0.5).unwrap_or_default();
            Orientation { rotation: turn * old.rotation, ..old }
        };
        self.landmarks.values().zip(turns).map(|(info, sum)| Some(turned(info.orientation?, sum))).collect()
    }
}

/// The same factor under other keys. `None` if `new` has none for one of its landmarks.
fn with_landmarks(mut entry: Entry, new: impl Fn(LandmarkKey) -> Option<LandmarkKey>) -> Option<Entry> {
    if let Measurement::Custom(rows) = &mut entry.measurement {
        for term in Arc::make_mut(rows).terms_mut() {
            if let Term::Landmark(key, _) = term {
                *key = new(*key)?;
            }
        }
    } else {
        entry.measurement = entry.measurement.with_ends(|site| match site {
            Site::Landmark(key) => new(key).map(Site::Landmark),
            on_pose => Some(on_pose),
        })?;
    }
    Some(entry)
}
