//! Edits the landmarks of a saved map.

use std::path::Path;

use super::saved_map::{is_native, is_solved};
use super::{Format, Map, ReadError, ReadOptions, WriteError, read, write};
use crate::graph::{Dimension, FactorKey, Graph, GraphError, LandmarkKey, Point, Site, Values};
use crate::solver::{Init, Options, Sets, SolveError, solve};

/// A saved map whose landmarks can be removed, renamed and surveyed. It always holds the best estimate of its graph.
///
/// ```no_run
/// let mut map = cfgo::io::file::MapEditor::open("lab.cfgo")?;
/// map.rename("7", "dock")?;
/// let change = map.survey("dock", [4.0, 2.5, 0.0])?;
/// println!("the other landmarks moved by up to {} m", change.moved);
/// map.write("lab.cfgo")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct MapEditor {
    /// Its initial values are the estimate.
    graph: Graph,
    /// For each factor.
    is_rejected: Vec<bool>,
}

/// A landmark of a saved map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SavedLandmark {
    /// Its id.
    pub id: String,
    /// In the map frame.
    pub position: Point,
    /// From its frame to the map's, as a quaternion `[x, y, z, w]`, if that is known.
    pub orientation: Option<[f64; 4]>,
    /// It is held at its position.
    pub surveyed: bool,
    /// The sightings, ranges and priors that measure it and were not rejected.
    pub measurements: usize,
}

/// What an edit did to the rest of the map.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The farthest that a pose or another landmark moved, in metres.
    pub moved: f64,
    /// How far the edit contradicts the measurements, in standard deviations: the root of the objective's rise.
    pub strain: f64,
    /// The number of parts by which the map has fallen apart.
    pub new_parts: usize,
}

/// Why a map was not opened or changed. It is then as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file cannot be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// The file holds no saved map, or the edit makes no sense for it.
    #[error("{0}")]
    Refused(String),
    /// A position is not finite, or too large.
    #[error(transparent)]
    Graph(#[from] GraphError),
    /// The changed graph cannot be solved.
    #[error(transparent)]
    Solve(#[from] SolveError),
}

impl MapEditor {
    /// Reads a `.cfgo` file.
    ///
    /// # Errors
    /// It is missing, damaged, of another format, or has not been solved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, EditError> {
        let path = path.as_ref();
        let refusal = |cause| {
            let path = path.display();
            EditError::Refused(format!(
                "{path}: {cause}: `cfgo solve FILE --output MAP.cfgo` makes a map of it"
            ))
        };
        if !is_native(path) {
            return Err(refusal("it is no .cfgo file"));
        }
        let file = read(path, &ReadOptions::default())?;
        if !is_solved(file.graph()) {
            return Err(refusal("the graph has not been solved"));
        }
        let mut is_rejected = vec![false; file.graph().factor_count()];
        file.rejected().iter().for_each(|key| is_rejected[key.index()] = true);
        Ok(Self { graph: file.into_graph(), is_rejected })
    }

    /// Planar or spatial.
    pub fn dimension(&self) -> Dimension {
        self.graph.dimension()
    }

    /// Every landmark, in the order of the file.
    pub fn landmarks(&self) -> Vec<SavedLandmark> {
        let mut counts = vec![0; self.graph.landmark_count()];
        let kept = self.graph.factors().iter().zip(&self.is_rejected).filter(|(_, rejected)| !**rejected);
        for site in kept.filter_map(|(entry, _)| entry.measurement.ends()).flat_map(|ends| ends.sites()) {
            if let Site::Landmark(key) = site {
                counts[key.index()] += 1;
            }
        }
        let landmarks = self.graph.landmarks.iter().zip(counts);
        landmarks
            .map(|((id, info), measurements)| SavedLandmark {
                id: id.to_string(),
                position: info.initial.unwrap_or_default(),
                orientation: info.orientation.map(|orientation| orientation.rotation.coords.into()),
                surveyed: info.fixed,
                measurements,
            })
            .collect()
    }

    /// Gives a landmark another id.
    ///
    /// # Errors
    /// The map has no landmark `id`, or `new` is empty or taken.
    pub fn rename(&mut self, id: &str, new: &str) -> Result<(), EditError> {
        let index = self.find(id)?.index();
        if new.is_empty() {
            return Err(EditError::Refused("a landmark's id cannot be empty".to_owned()));
        } else if self.graph.find_landmark(new).is_some() {
            return Err(EditError::Refused(format!("the map has a landmark {new:?} already")));
        }
        if let Some((_, info)) = self.graph.landmarks.shift_remove_index(index) {
            self.graph.landmarks.shift_insert(index, new.into(), info);
        }
        Ok(())
    }

    /// Takes landmarks out with all their measurements, and solves the map without them.
    ///
    /// # Errors
    /// The map lacks one of them, or has nothing else.
    pub fn remove(&mut self, ids: &[impl AsRef<str>]) -> Result<Change, EditError> {
        let mut keys = ids.iter().map(|id| self.find(id.as_ref())).collect::<Result<Vec<_>, _>>()?;
        keys.sort_unstable();
        keys.dedup();
        if keys.len() == self.graph.pose_count() + self.graph.landmark_count() {
            return Err(EditError::Refused("that would leave the map empty".to_owned()));
        }
        let mut edited = self.clone();
        for &key in keys.iter().rev() {
            let mut stays = edited.graph.remove_landmark(key).into_iter();
            edited.is_rejected.retain(|_| stays.next() == Some(true));
        }
        self.adopt(edited)
    }

    /// Holds a landmark at `position`, and solves the map again. In a planar map the height is not used.
    ///
    /// Surveyed landmarks fix the map's frame. Where nothing else does, the first shifts the whole map, and the second
    /// turns it. A lone fixed pose only stands in for them, and is set free.
    ///
    /// # Errors
    /// The map has no such landmark, or the position is not finite.
    pub fn survey(&mut self, id: &str, mut position: Point) -> Result<Change, EditError> {
        let (key, mut edited) = (self.find(id)?, self.clone());
        position[self.dimension().axes()..].fill(0.0);
        edited.graph.fix_landmark(key, position)?;
        if edited.graph.poses.values().filter(|pose| pose.fixed).count() == 1 {
            edited.graph.poses.values_mut().for_each(|pose| pose.fixed = false);
        }
        self.adopt(edited)
    }

    /// Writes the map atomically.
    ///
    /// # Errors
    /// The path does not end in `.cfgo`, or the file system fails.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        let path = path.as_ref();
        if Format::of(path) != Ok(Format::Cfgo) {
            return Err(WriteError::new(path, "an edited map needs a name that ends in .cfgo"));
        }
        let keys = (0..).map(FactorKey).zip(&self.is_rejected);
        let rejected: Vec<_> = keys.filter_map(|(key, rejected)| rejected.then_some(key)).collect();
        write(path, &Map::new(&self.graph).with_rejected(&rejected)).map(drop)
    }

    fn find(&self, id: &str) -> Result<LandmarkKey, EditError> {
        self.graph.find_landmark(id).ok_or_else(|| {
            let nearest =
                self.graph.landmarks().map(|(_, own)| own).min_by_key(|own| strsim::levenshtein(own, id));
            let hint = nearest.map(|own| format!(". The nearest id is {own:?}")).unwrap_or_default();
            EditError::Refused(format!("the map has no landmark {id:?}{hint}"))
        })
    }

    fn kept_graph(&self) -> Graph {
        let (mut kept, mut is_rejected) = (self.graph.clone(), self.is_rejected.iter());
        kept.factors_mut().retain(|_| is_rejected.next() == Some(&false));
        kept
    }

    /// Solves `edited`, and becomes it.
    fn adopt(&mut self, mut edited: Self) -> Result<Change, EditError> {
        let (before, after) = (self.kept_graph(), edited.kept_graph());
        let solution = solve(&after, &Options { init: Init::File, ..Options::default() })?;
        let rise = solution.certificate().objective() - before.cost(&before.initial_values()).unwrap_or(0.0);
        let change = Change {
            moved: take_values(&mut edited.graph, &after, solution.values()),
            strain: rise.max(0.0).sqrt(),
            new_parts: parts(&after).saturating_sub(parts(&before)),
        };
        *self = edited;
        Ok(change)
    }
}

/// The number of parts with a pose that no built-in factor joins, to each other or to the world.
fn parts(graph: &Graph) -> usize {
    let (poses, world) = (graph.pose_count(), graph.pose_count() + graph.landmark_count());
    let variable = |site: Site| site.variable(poses);
    let mut sets = Sets::new(world + 1);
    for ends in graph.factors().iter().filter_map(|entry| entry.measurement.ends()) {
        sets.join([ends.from.map_or(world, variable), variable(ends.to)]);
    }
    let fixed = graph.landmarks.values().zip(poses..).filter_map(|(info, at)| info.fixed.then_some(at));
    sets.join(fixed.chain([world]));
    (0..poses).filter(|&pose| sets.find(pose) == pose).count()
}

/// Makes `values`, which solve the `kept` part of `graph`, its initial ones. Returns the farthest move.
fn take_values(graph: &mut Graph, kept: &Graph, values: &Values) -> f64 {
    let mut moved = 0.0_f64;
    let mut note = |old: Option<Point>, new: Point| {
        moved = moved.max(old.map_or(0.0, |old| nalgebra::distance(&old.into(), &new.into())));
    };
    for (info, new) in graph.poses.values_mut().zip(&values.poses).filter(|(info, _)| !info.fixed) {
        note(info.initial.replace(*new).map(|old| old.position()), new.position());
    }
    let landmarks = graph.landmarks.values_mut().zip(&values.landmarks).zip(kept.orientations_at(values));
    for ((info, new), orientation) in landmarks {
        info.orientation = orientation;
        if !info.fixed {
            note(info.initial.replace(*new), *new);
        }
    }
    moved
}
