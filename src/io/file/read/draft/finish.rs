//! Turns a draft into a graph, once every line is known.

use std::sync::Arc;

use super::{Draft, PARTIAL_LEFT_OUT, Pending};
use crate::graph::{
    Dimension, Graph, GraphError, LandmarkInfo, LandmarkKey, Measurement, Pose, PoseInfo, PoseKey, Rows,
    Site, Term,
};
use crate::io::file::ids::Place;
use crate::io::file::points;
use crate::io::file::read::{Fault, GraphFile};

/// The final key of each name.
struct Keys {
    poses: Vec<Option<PoseKey>>,
    landmarks: Vec<Option<LandmarkKey>>,
    /// For each pose of the graph, whether it follows the one before it on one robot's trajectory.
    continues: Vec<bool>,
}

impl Draft {
    pub fn finish(mut self) -> Result<GraphFile, Fault> {
        if self.factors.is_empty() {
            return Err(Fault::new("the file has no edges, so there is nothing to solve"));
        }
        self.settle_partial_edges();
        self.settle_points();
        let dimension = self.dimension.take().map_or(Dimension::Planar, |(graph, _)| graph.dimension());
        let mut graph = Graph::new(dimension);
        let (poses, continues) = self.add_poses(&mut graph);
        let keys = Keys { poses, landmarks: self.add_landmarks(&mut graph), continues };
        self.variables = Default::default();
        self.fix_vertices(&mut graph, &keys);

        let mut lines = Vec::with_capacity(self.factors.len());
        for pending in std::mem::take(&mut self.factors) {
            let line = pending.line;
            let measurement = keys.rekey(self.mounted(pending).map_err(|fault| fault.at(line))?);
            let trusted = keys.is_trusted(&measurement);
            match graph.push(measurement, trusted) {
                Ok(_) => lines.push(line),
                Err(GraphError::Empty) => self.warn(line, "an edge is left with no weight, and was skipped"),
                Err(error) => return Err(Fault::from(error).at(line)),
            }
        }
        if lines.is_empty() {
            return Err(Fault::new("the file has no edges with any weight, so there is nothing to solve"));
        }
        Ok(GraphFile { graph, lines, rejected: Vec::new(), warnings: self.warnings.into_sentences() })
    }

    /// A block with information on some axes only is left out, unless the graph would fall apart without it.
    fn settle_partial_edges(&mut self) {
        if self.partial.is_empty() {
            return;
        }
        let mut parents: Vec<usize> = (0..self.variables.len()).collect();
        for pending in &self.factors {
            if let Measurement::Between(edge) = &pending.measurement
                && edge.noise.translation_weight().min(edge.noise.rotation_weight()) > 0.0
            {
                let [from, to] = [edge.from, edge.to].map(|end| root(&mut parents, end.index()));
                parents[from] = to;
            }
        }
        for &(index, spread) in &self.partial {
            let Pending { measurement: Measurement::Between(edge), line, .. } = &mut self.factors[index]
            else {
                continue;
            };
            if root(&mut parents, edge.from.index()) == root(&mut parents, edge.to.index()) {
                self.warnings.add(*line, PARTIAL_LEFT_OUT);
            } else {
                edge.noise = spread;
                let cause = "a translation or rotation has information on only some of its axes, and no full \
                             edges join its poses: the weight of those axes was given to all";
                self.warnings.add(*line, cause);
            }
        }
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

    /// The measurement between the bases, from that between the sensors.
    fn mounted(&self, Pending { measurement, sensors, .. }: Pending) -> Result<Measurement, Fault> {
        if sensors == [None; 2] {
            return Ok(measurement);
        }
        let [from, to] =
            sensors.map(|sensor| match sensor.and_then(|at| self.sensors.get_index(at as usize)) {
                None => Ok(Pose::identity()),
                Some((id, offset)) => offset.ok_or_else(|| {
                    Fault::new(format!(
                        "no PARAMS_SE2OFFSET or PARAMS_SE3OFFSET defines the sensor offset {id}"
                    ))
                }),
            });
        Ok(match measurement {
            Measurement::Between(edge) => Measurement::Between(edge.with_sensors(from?, to?)),
            Measurement::PosePrior(prior) => Measurement::PosePrior(prior.with_sensor(from?)),
            Measurement::Sighting(mut sighting) => {
                sighting.position = from?.transform(sighting.position);
                Measurement::Sighting(sighting)
            }
            other => other,
        })
    }
}

fn root(parents: &mut [usize], mut node: usize) -> usize {
    while parents[node] != node {
        parents[node] = parents[parents[node]];
        node = parents[node];
    }
    node
}

impl Keys {
    fn pose(&self, name: PoseKey) -> PoseKey {
        self.poses[name.index()].expect("a name that a factor uses as a pose is marked as one")
    }

    fn site(&self, site: Site) -> Site {
        match site {
            Site::Pose(name, offset) => self.pose(name).offset(offset),
            Site::Landmark(name) => {
                self.landmarks[name.index()].map_or_else(|| self.pose(PoseKey(name.0)).into(), Site::Landmark)
            }
        }
    }

    fn rekey(&self, mut measurement: Measurement) -> Measurement {
        match &mut measurement {
            Measurement::Between(edge) => (edge.from, edge.to) = (self.pose(edge.from), self.pose(edge.to)),
            Measurement::Sighting(seen) => {
                (seen.from, seen.target) = (self.pose(seen.from), self.site(seen.target))
            }
            Measurement::Range(range) => {
                (range.from, range.to) = (self.site(range.from), self.site(range.to))
            }
            Measurement::PosePrior(prior) => prior.pose = self.pose(prior.pose),
            Measurement::PointPrior(prior) => prior.site = self.site(prior.site),
            Measurement::Custom(rows) => *rows = Arc::new(self.rekey_rows(rows)),
        }
        measurement
    }

    fn rekey_rows(&self, draft: &Rows) -> Rows {
        let mut rows = Rows::new(draft.dimension());
        for (weight, terms) in draft.iter() {
            terms.iter().fold(rows.row(weight), |row, term| match *term {
                Term::Rotated(name, vector) => row.rotated(self.pose(name), vector),
                Term::Landmark(name, coefficient) => row.point(self.site(name.into()), coefficient),
                constant => row.term(constant),
            });
        }
        rows
    }

    /// Odometry joins neighbours in the order of one robot's ids. What is measured in the world frame is a prior.
    fn is_trusted(&self, measurement: &Measurement) -> bool {
        match measurement {
            Measurement::Between(edge) => {
                edge.from.0.abs_diff(edge.to.0) == 1 && self.continues[edge.from.max(edge.to).index()]
            }
            Measurement::Sighting(_) | Measurement::Range(_) => false,
            Measurement::PosePrior(_) | Measurement::PointPrior(_) | Measurement::Custom(_) => true,
        }
    }
}
