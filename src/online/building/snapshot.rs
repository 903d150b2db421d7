//! The graph at one moment.

use std::sync::Arc;

use super::facings::Facings;
use super::folded::{Fold, Folds, Mailbox, Renumbering};
use super::placement::Placement;
use super::spare::Spare;
use crate::graph::{Dimension, Factor, FactorKey, Graph, GraphError, LandmarkKey, PoseInfo, PoseKey};
use crate::online::model::{
    Notice, Provenance, Role, SensorId, SensorInfo, SensorKind, Sources, Stamp, project_point,
};
use crate::online::parameters::Parameters;

/// The graph as a [`Mapper`](crate::online::Mapper) had it at one moment. Later messages do not change it.
/// Taking one copies nothing; the mapper makes its own copy at its next tick, or when it next changes the graph.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(in crate::online) graph: Arc<Graph>,
    pub(in crate::online) sources: Arc<Sources>,
    pub(in crate::online) epoch: u64,
    pub(in crate::online) stamp: Option<Stamp>,
    /// Counts the changes of the graph, other than a keyframe at the end of a chain.
    pub(in crate::online) constraints: u64,
    /// What has become of the keyframes that are no longer variables.
    pub(in crate::online) folds: Folds,
    pub(in crate::online) facings: Arc<Facings>,
    /// Where the estimator leaves a fold, unless the driver hands those back itself.
    pub(in crate::online) mailbox: Option<Mailbox>,
    /// What the mapper has found wrong with the messages themselves.
    pub(in crate::online) notices: Arc<Vec<Notice>>,
    /// The parameters, once some have been changed while running.
    pub(in crate::online) parameters: Option<Arc<Parameters>>,
    spare_graph: Spare<Graph>,
    spare_sources: Spare<Sources>,
    revision: u64,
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

    pub(in crate::online) fn empty(dimension: Dimension, epoch: u64) -> Self {
        Self {
            graph: Arc::new(Graph::new(dimension)),
            sources: Arc::default(),
            epoch,
            stamp: None,
            constraints: 0,
            folds: Folds::default(),
            facings: Arc::default(),
            mailbox: None,
            notices: Arc::default(),
            parameters: None,
            spare_graph: Spare::default(),
            spare_sources: Spare::default(),
            revision: 0,
        }
    }

    pub(in crate::online) fn graph_mut(&mut self) -> &mut Graph {
        self.revision += 1;
        self.spare_graph.make_mut(&mut self.graph)
    }

    fn sources_mut(&mut self) -> &mut Sources {
        self.spare_sources.make_mut(&mut self.sources)
    }

    /// Makes the copies that the next change will need, if an earlier snapshot shares the graph.
    pub(in crate::online) fn prepare(&mut self) {
        self.spare_graph.prepare(&self.graph);
        self.spare_sources.prepare(&self.sources);
    }

    /// Puts in a graph whose keys mean something else.
    pub(in crate::online) fn replace_graph(&mut self, graph: Graph, sources: Sources) {
        (self.graph, self.sources) = (Arc::new(graph), Arc::new(sources));
        (self.constraints, self.revision) = (self.constraints + 1, self.revision + 1);
    }

    /// Notes that the graph has a measurement of this stamp.
    pub(in crate::online) fn cover(&mut self, stamp: Stamp) {
        if Some(stamp) > self.stamp {
            (self.stamp, self.revision) = (Some(stamp), self.revision + 1);
        }
    }

    /// Adds a notice, unless its robot has one on that subject.
    pub(in crate::online) fn notice(&mut self, notice: Notice) {
        if !self
            .notices
            .iter()
            .any(|known| (known.subject, &known.finding.robot) == (notice.subject, &notice.finding.robot))
        {
            Arc::make_mut(&mut self.notices).push(notice);
        }
    }

    pub(in crate::online) fn withdraw_notice(&mut self, robot: &str, subject: &str) {
        let is_it = |known: &Notice| {
            (known.subject, known.finding.robot.as_deref().unwrap_or_default()) == (subject, robot)
        };
        Arc::make_mut(&mut self.notices).retain(|known| !is_it(known));
    }

    /// The id of a sensor, which is added if it is new.
    pub(in crate::online) fn sensor(&mut self, robot: &str, kind: SensorKind, frame: &str) -> SensorId {
        self.sources.find_sensor(robot, kind, frame).unwrap_or_else(|| {
            let sensors = &mut self.sources_mut().sensors;
            sensors.push(SensorInfo { robot: robot.to_owned(), kind, frame: frame.to_owned() });
            SensorId(sensors.len() as u32 - 1)
        })
    }

    /// Adds a pose, unless there is one with that id.
    pub(in crate::online) fn add_pose(
        &mut self,
        id: &str,
        info: PoseInfo,
        role: Role,
    ) -> Result<PoseKey, GraphError> {
        let key = self.graph_mut().pose(id);
        if key.index() == self.sources.roles.len() {
            self.sources_mut().roles.push(role);
        }
        let (graph, initial) = (self.graph_mut(), info.initial);
        graph.poses[key.index()] = PoseInfo { initial: None, ..info };
        initial.map_or(Ok(()), |value| graph.set_initial_pose(key, value)).map(|()| key)
    }

    /// Adds the trusted factor that hangs a new keyframe on its track.
    pub(in crate::online) fn add_step(
        &mut self,
        step: impl Factor + 'static,
        provenance: Provenance,
    ) -> Result<(), GraphError> {
        self.graph_mut().add_trusted(step)?;
        self.sources_mut().factors.push(Some(provenance));
        Ok(())
    }

    /// Adds a factor that is no sensor's.
    pub(in crate::online) fn add_settled(&mut self, factor: impl Factor + 'static) -> Result<(), GraphError> {
        self.constraints += 1;
        self.graph_mut().add(factor)?;
        self.sources_mut().factors.push(None);
        Ok(())
    }

    /// Adds an observation's factor, or puts it in the place of `key`.
    pub(in crate::online) fn write(
        &mut self,
        key: Option<FactorKey>,
        factor: impl Factor + 'static,
        provenance: Provenance,
    ) -> Result<FactorKey, GraphError> {
        self.constraints += 1;
        if let Some(key) = key {
            self.graph_mut().replace(key, factor)?;
            self.sources_mut().factors[key.index()] = Some(provenance);
            return Ok(key);
        }
        let key = self.graph_mut().add(factor)?;
        self.sources_mut().factors.push(Some(provenance));
        Ok(key)
    }

    /// The landmark with this id. A surveyed one is fixed when it is first measured.
    pub(in crate::online) fn landmark(
        &mut self,
        parameters: &Parameters,
        id: &str,
    ) -> Result<LandmarkKey, GraphError> {
        if let Some(key) = self.graph.find_landmark(id) {
            return Ok(key);
        }
        let key = self.graph_mut().landmark(id);
        survey(parameters, self.graph_mut(), id).map(|()| key)
    }

    /// Applies a fold, and says how the keys have changed. `None`, and nothing changes, if it is of another graph.
    pub(in crate::online) fn fold(&mut self, fold: &Fold) -> Option<Arc<Renumbering>> {
        let serials: Vec<_> = self.graph.poses().map(|(key, _)| self.folds.serial(key)).collect();
        let (graph, renumbering) = self.folds.apply(&self.graph, fold)?;
        Arc::make_mut(&mut self.facings).carry(|key| {
            let (way, drift) = Default::default();
            let carried = Placement::on(&self.folds, *serials.get(key.index())?, way, drift).ok()?;
            Some((carried.keyframe, carried.keyframe_from_base))
        });
        self.replace_graph(graph, renumbering.sources(&self.sources));
        Some(renumbering)
    }

    /// Whether its frame is another than that of its robots' first odometry.
    pub(in crate::online) fn has_world(&self, parameters: &Parameters) -> bool {
        parameters.gives_frame() || self.graph.datum().is_some()
    }

    /// Whether all that gives its frame is one surveyed landmark, which leaves the heading to the anchor for good.
    pub(in crate::online) fn has_one_point(&self, parameters: &Parameters) -> bool {
        parameters.surveyed_landmarks.len() == 1
            && !parameters.has_pose_topics()
            && self.graph.datum().is_none()
    }

    /// The robot of `robots` that a pose is a keyframe of, if it is one.
    pub(in crate::online) fn robot_of(&self, parameters: &Parameters, pose: PoseKey) -> Option<usize> {
        let name = self.graph.poses[pose.index()].robot.as_deref().unwrap_or_default();
        parameters.find_robot(name).filter(|_| self.sources.roles[pose.index()] == Role::Keyframe)
    }
}

/// Fixes a landmark where the parameters put it, if they and the graph both have it.
pub fn survey(parameters: &Parameters, graph: &mut Graph, id: &str) -> Result<(), GraphError> {
    let Some((key, position)) = graph.find_landmark(id).zip(parameters.surveyed(id)) else { return Ok(()) };
    graph.fix_landmark(key, project_point(position, parameters.dimension()))
}
