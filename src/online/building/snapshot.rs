//! The graph at one moment.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::folded::{Folds, Mailbox};
use crate::graph::{Dimension, Factor, FactorKey, Graph, GraphError};
use crate::online::model::Stamp;

/// The graph as a [`Mapper`](crate::online::Mapper) had it at one moment. Later messages do not change it.
/// Taking one copies nothing; the mapper makes its own copy when it next changes the graph.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(in crate::online) graph: Arc<Graph>,
    /// For each factor, when it was measured.
    pub(in crate::online) origins: Arc<Vec<Origin>>,
    pub(in crate::online) epoch: u64,
    pub(in crate::online) stamp: Option<Stamp>,
    /// Counts the changes of the graph, other than a keyframe at the end of a chain.
    pub(in crate::online) constraints: u64,
    /// What has become of the keyframes that are no longer variables.
    pub(in crate::online) folds: Folds,
    /// Where the estimator leaves a fold, unless the driver hands those back itself.
    pub(in crate::online) mailbox: Option<Mailbox>,
    revision: u64,
}

/// When and how a factor was measured. An average has the stamp of its last change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub stamp: Stamp,
    /// The other stamp of a loop closure.
    pub from_stamp: Stamp,
    pub kind: Source,
    /// `keyframe_from_base` as a position and a rotation vector: of the end that the factor is from, and of its
    /// other end if that is a robot. An average has the weighted mean of its readings'.
    pub offsets: [[f32; 6]; 2],
    /// The difference in height that was taken out of a range in a planar map, if both heights are known.
    pub rise: Option<f32>,
}

impl Origin {
    /// An observation that was made at one stamp, from its keyframe itself.
    pub fn at(stamp: Stamp) -> Self {
        Self { stamp, from_stamp: stamp, ..Self::default() }
    }
}

/// Where a factor came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    #[default]
    Observation,
    /// A step between keyframes, with the stamp of the later one.
    Odometry,
    /// It has been corrected already: it was folded, or is from a saved map.
    Settled,
}

impl Snapshot {
    /// The graph.
    pub fn graph(&self) -> &Arc<Graph> {
        &self.graph
    }

    /// The mapper's [epoch](crate::online::Mapper::epoch) at the time.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The stamp of the newest measurement in the graph, if it has one.
    pub fn stamp(&self) -> Option<Stamp> {
        self.stamp
    }

    /// Grows with every change of the graph or of the stamp, from zero in each epoch.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub(super) fn empty(dimension: Dimension, epoch: u64) -> Self {
        Self {
            graph: Arc::new(Graph::new(dimension)),
            origins: Arc::default(),
            epoch,
            stamp: None,
            constraints: 0,
            folds: Folds::default(),
            mailbox: None,
            revision: 0,
        }
    }

    pub(super) fn graph_mut(&mut self) -> &mut Graph {
        self.revision += 1;
        Arc::make_mut(&mut self.graph)
    }

    /// Puts in a graph whose keys mean something else.
    pub(super) fn replace_graph(&mut self, graph: Graph) {
        (self.graph, self.constraints, self.revision) =
            (Arc::new(graph), self.constraints + 1, self.revision + 1);
    }

    pub(super) fn cover(&mut self, stamp: Stamp) {
        if Some(stamp) > self.stamp {
            (self.stamp, self.revision) = (Some(stamp), self.revision + 1);
        }
    }

    pub(super) fn add_odometry(
        &mut self,
        factor: impl Factor + 'static,
        stamp: Stamp,
    ) -> Result<(), GraphError> {
        self.graph_mut().add_trusted(factor)?;
        Arc::make_mut(&mut self.origins).push(Origin { kind: Source::Odometry, ..Origin::at(stamp) });
        Ok(())
    }

    /// Adds an observation's factor, or puts it in the place of `key`.
    pub(super) fn write(
        &mut self,
        key: Option<FactorKey>,
        factor: impl Factor + 'static,
        origin: Origin,
    ) -> Result<FactorKey, GraphError> {
        self.constraints += 1;
        if let Some(key) = key {
            self.graph_mut().replace(key, factor)?;
            Arc::make_mut(&mut self.origins)[key.index()] = origin;
            return Ok(key);
        }
        let key = self.graph_mut().add(factor)?;
        Arc::make_mut(&mut self.origins).push(origin);
        Ok(key)
    }
}
