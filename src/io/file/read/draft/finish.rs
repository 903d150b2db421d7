//! Turns a draft into a graph, once every line is known.

use std::sync::Arc;

use super::Draft;
use super::keys::Keys;
use crate::graph::{Dimension, Graph, LandmarkInfo, LandmarkKey, PoseInfo, PoseKey, Site};
use crate::io::file::ids::Place;
use crate::io::file::points;
use crate::io::file::read::{Fault, GraphFile, NoiseModel};

impl Draft {
    pub fn finish(mut self) -> Result<GraphFile, Fault> {
        if self.factors.is_empty() {
            return Err(Fault::new("the file has no edges, so there is nothing to solve"));
        }
        self.settle_planes()?;
        let (graph, keys) = self.declare();
        let mut file = GraphFile::new(graph);
        file.noise = self.options.noise;
        if let Some((tag, line)) = self.needs_full_noise.filter(|_| file.noise == NoiseModel::Isotropic) {
            (file.noise, file.needs_full_noise) = (NoiseModel::Full, true);
            self.warn(line, &format!("only full noise can express `{tag}`, so --noise full was turned on"));
        }
        file.graph.doubled_rotation_weights =
            file.noise == NoiseModel::Isotropic && file.graph.dimension() == Dimension::Planar;
        self.add_factors(&mut file, &keys)?;
        if file.lines.is_empty() {
            return Err(Fault::new("the file has no edges with any weight, so there is nothing to solve"));
        }
        file.warnings = self.warnings.into_sentences();
        Ok(file)
    }

    /// The variables with their values, and no factors.
    pub fn variables(mut self) -> Graph {
        self.declare().0
    }

    fn declare(&mut self) -> (Graph, Keys) {
        self.settle_points();
        let dimension = self.dimension.take().map_or(Dimension::Planar, |(graph, _)| graph.dimension());
        let mut graph = Graph::new(dimension);
        let (poses, continues) = self.add_poses(&mut graph);
        let keys = Keys { poses, landmarks: self.add_landmarks(&mut graph), continues };
        self.variables = Default::default();
        self.fix_vertices(&mut graph, &keys);
        (graph, keys)
    }

    /// A point that nothing calls a pose is a landmark.
    fn settle_points(&mut self) {
        for site in self.factors.iter().flat_map(|pending| points(&pending.measurement)) {
            if let Site::Landmark(name) = site {
                let variable = &mut self.variables[name.index()];
                variable.is_landmark |= !variable.is_pose;
            }
        }
    }

    /// The names that pass `filter`, in their natural order.
    fn sorted(&self, filter: impl Fn(&super::Variable) -> bool) -> Vec<(Place<'_>, &Arc<str>, usize)> {
        let chosen = self.variables.iter().enumerate().filter(|(_, (_, variable))| filter(variable));
        let mut names: Vec<_> = chosen
            .map(|(name, (id, variable))| (Place::of(id), variable.spelling.as_ref().unwrap_or(id), name))
            .collect();
        names.sort_unstable();
        names
    }

    fn add_poses(&self, graph: &mut Graph) -> (Vec<Option<PoseKey>>, Vec<bool>) {
        let names = self.sorted(|variable| variable.is_pose);
        let trajectories = || names.chunk_by(|before, after| before.0.shares_trajectory(&after.0));
        let is_fleet = trajectories().filter(|poses| poses[0].0.number.is_some()).count() > 1;
        let (mut keys, mut continues) = (vec![None; self.variables.len()], Vec::with_capacity(names.len()));
        graph.poses.reserve_exact(names.len());
        for trajectory in trajectories() {
            let first = &trajectory[0].0;
            let is_named = is_fleet && first.number.is_some() && !first.robot.is_empty();
            let robot: Option<Arc<str>> = is_named.then(|| first.robot.as_ref().into());
            for (step, &(_, id, name)) in trajectory.iter().enumerate() {
                let super::Variable { pose: initial, stamp, .. } = self.variables[name];
                let info = PoseInfo { initial, stamp, robot: robot.clone(), ..PoseInfo::default() };
                keys[name] = Some(PoseKey(graph.poses.insert_full(id.clone(), info).0 as u32));
                continues.push(step > 0);
            }
        }
        (keys, continues)
    }

    fn add_landmarks(&self, graph: &mut Graph) -> Vec<Option<LandmarkKey>> {
        let mut keys = vec![None; self.variables.len()];
        for (_, id, name) in self.sorted(|variable| variable.is_landmark) {
            let info = LandmarkInfo { initial: self.variables[name].point, ..LandmarkInfo::default() };
            keys[name] = Some(LandmarkKey(graph.landmarks.insert_full(id.clone(), info).0 as u32));
        }
        keys
    }

    fn fix_vertices(&mut self, graph: &mut Graph, keys: &Keys) {
        for &(name, line) in &self.fixed {
            let pose = keys.poses[name.0 as usize].map(|key| &mut graph.poses[key.index()]);
            let landmark = keys.landmarks[name.0 as usize].map(|key| &mut graph.landmarks[key.index()]);
            match (pose, landmark) {
                (Some(PoseInfo { initial: Some(_), fixed, .. }), _)
                | (_, Some(LandmarkInfo { initial: Some(_), fixed, .. })) => *fixed = true,
                _ => self
                    .warnings
                    .add(line, "FIX names a vertex that has no value in the file, and was ignored"),
            }
        }
    }
}
