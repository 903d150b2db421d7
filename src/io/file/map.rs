//! A graph together with what is known about it, as files and plots take it.

use std::borrow::Cow;

use indexmap::IndexMap;

use super::{GraphFile, RotationError};
use crate::graph::{FactorKey, Graph, Orientation, Pose, PoseKey, Values};
use crate::online::FoldedKeyframe;
use crate::solver::{Certificate, Radii, Solution};

/// A graph, and perhaps an estimate of it: what is written to a file or drawn.
#[derive(Clone, Copy, Debug)]
pub struct Map<'a> {
    pub(crate) graph: &'a Graph,
    pub(crate) estimate: Option<&'a Values>,
    pub(crate) certificate: Option<&'a Certificate>,
    /// In ascending order.
    pub(crate) rejected: &'a [FactorKey],
    folded: &'a [FoldedKeyframe],
    pub(super) radii: Option<&'a Radii>,
    pub(super) rotation_error: RotationError,
    pub(super) source: Option<&'a GraphFile>,
}

impl<'a> Map<'a> {
    /// The graph as it is, with its initial values.
    pub fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            estimate: None,
            certificate: None,
            rejected: &[],
            folded: &[],
            radii: None,
            rotation_error: RotationError::Angle,
            source: None,
        }
    }

    /// The graph with the estimate, the certificate and the rejections of `solution`.
    pub fn solved(graph: &'a Graph, solution: &'a Solution) -> Self {
        let (estimate, certificate) = (Some(solution.values()), Some(solution.certificate()));
        Self { estimate, certificate, rejected: solution.rejected(), ..Self::new(graph) }
    }

    /// Puts `values` in the place of the estimate. No certificate covers them.
    #[must_use]
    pub fn with_values(self, values: &'a Values) -> Self {
        Self { estimate: Some(values), certificate: None, radii: None, ..self }
    }

    /// Has JSON output give the proven radius of each pose and landmark.
    #[must_use]
    pub fn with_radii(self, radii: &'a Radii) -> Self {
        Self { radii: Some(radii), ..self }
    }

    /// Marks these factors, given in ascending order, as the rejected ones.
    #[must_use]
    pub fn with_rejected(self, rejected: &'a [FactorKey]) -> Self {
        Self { rejected, ..self }
    }

    /// Adds the keyframes that are no longer variables to the trajectories of TUM files and plots.
    #[must_use]
    pub fn with_folded(self, folded: &'a [FoldedKeyframe]) -> Self {
        Self { folded, ..self }
    }

    /// Has g2o and pyfg output keep the matrices of the file that the graph was read from, whatever the objective
    /// made of them, and has its tags turn with the estimate. It has no effect if the graph is no longer that file's.
    #[must_use]
    pub fn with_matrices_of(self, file: &'a GraphFile) -> Self {
        let is_source =
            std::ptr::eq(self.graph, file.graph()) || self.graph.factors() == file.graph().factors();
        let rotation_error = file.rotation_error.unwrap_or(self.rotation_error);
        Self { source: is_source.then_some(file), rotation_error, ..self }
    }

    /// Says what the rotation block of a 3D matrix is to weigh in g2o and pyfg output. That is the angle, unless
    /// [`Map::with_matrices_of`] has given a file that was read otherwise.
    #[must_use]
    pub fn with_rotation_error(self, rotation_error: RotationError) -> Self {
        Self { rotation_error, ..self }
    }

    /// A value for every variable. `None` if the graph has grown since the estimate was made.
    pub(crate) fn values(&self) -> Option<Cow<'a, Values>> {
        let values = self.estimate.map_or_else(|| Cow::Owned(self.graph.initial_values()), Cow::Borrowed);
        let (poses, landmarks) = (values.poses.len(), values.landmarks.len());
        (poses == self.graph.pose_count() && landmarks == self.graph.landmark_count()).then_some(values)
    }

    /// Of each landmark. Those of a file belong to the values in it, and follow the estimate from there.
    pub(super) fn orientations(&self) -> Vec<Option<Orientation>> {
        match self.source.and(self.estimate) {
            Some(values) => self.graph.orientations_at(values),
            None => self.graph.landmarks.values().map(|info| info.orientation).collect(),
        }
    }

    pub(crate) fn is_rejected(&self, factor: usize) -> bool {
        self.rejected.binary_search_by_key(&factor, |key| key.index()).is_ok()
    }

    /// The poses of one of the [`Map::trajectories`] with its folded keyframes, in the order of their stamps.
    /// `None` if it has none of those.
    pub(crate) fn unfolded(&self, poses: &[PoseKey], values: &Values) -> Option<Vec<(i64, Pose)>> {
        let info = |key: &PoseKey| &self.graph.poses[key.index()];
        let robot = &info(poses.first()?).robot;
        let folded = self.folded.iter().filter(|keyframe| keyframe.robot == *robot);
        let mut track: Vec<_> = folded.map(|keyframe| (keyframe.stamp, keyframe.pose)).collect();
        track.first()?;
        track.extend(poses.iter().filter_map(|key| info(key).stamp.zip(values.pose(*key))));
        track.sort_by_key(|(stamp, _)| *stamp);
        Some(track)
    }

    /// Each robot's poses, in the order of the graph. A lone robot may have no name. The drives of a saved map
    /// come after the present ones.
    pub(crate) fn trajectories(&self) -> IndexMap<Option<&'a str>, Vec<PoseKey>> {
        let mut trajectories = IndexMap::<_, Vec<_>>::new();
        for ((key, _), info) in self.graph.poses().zip(self.graph.poses.values()) {
            trajectories.entry(info.robot.as_deref()).or_default().push(key);
        }
        trajectories.sort_by_cached_key(|robot, _| robot.is_some_and(|name| name.starts_with("saved.")));
        trajectories
    }
}
