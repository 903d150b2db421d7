//! Values from chaining measurements: the map before any optimisation.

use std::collections::VecDeque;

use super::{Graph, Measurement, Point, Pose, Site, Term, Values};

impl Graph {
    /// The values that the variables were given, and for the rest what chaining the relative poses gives.
    pub fn initial_values(&self) -> Values {
        let poses = self.poses.values().map(|info| info.initial).collect();
        let landmarks = self.landmarks.values().map(|info| info.initial).collect();
        self.chain(poses, landmarks, |_| true)
    }

    /// The values that chaining the relative poses gives, from the first pose of each chain. Trusted
    /// factors (odometry) are followed first, and the others only join one chain to the next.
    pub fn odometry_values(&self) -> Values {
        let poses = self.poses.values().map(|info| info.held()).collect();
        let landmarks = self.landmarks.values().map(|info| info.held()).collect();
        self.chain(poses, landmarks, |_| true)
    }

    /// Fills in the unknown poses along the `usable` factors, then the landmarks from their first sighting.
    pub(crate) fn chain(
        &self,
        mut poses: Vec<Option<Pose>>,
        mut landmarks: Vec<Option<Point>>,
        usable: impl Fn(usize) -> bool,
    ) -> Values {
        let factors = || self.factors.iter().enumerate().filter(|(index, _)| usable(*index)).map(|(_, f)| f);
        let mut edges = Vec::new();
        for factor in factors() {
            if let Measurement::Between(edge) = &factor.measurement {
                for (here, there) in [(edge.from, edge.to), (edge.to, edge.from)] {
                    if poses[there.index()].is_none() {
                        edges.push((here.index(), there.index(), factor.trusted, edge));
                    }
                }
            }
        }
        edges.sort_by_key(|edge| edge.0);

        // A trusted step goes to the front of the queue, so any other is taken only when those run out.
        let mut queue: VecDeque<(usize, Pose)> = VecDeque::new();
        let spread = |here: usize, pose: Pose, queue: &mut VecDeque<(usize, Pose)>| {
            let first = edges.partition_point(|edge| edge.0 < here);
            for &(_, there, trusted, edge) in edges[first..].iter().take_while(|edge| edge.0 == here) {
                let step = edge.relative_pose();
                let next = (there, pose * if edge.from.index() == here { step } else { step.inverse() });
                if trusted { queue.push_front(next) } else { queue.push_back(next) }
            }
        };
        for (here, pose) in poses.iter().enumerate().rev() {
            if let Some(pose) = pose {
                spread(here, *pose, &mut queue);
            }
        }
        let mut roots = self.poses.values().map(|info| info.initial.unwrap_or_default()).enumerate();
        while let Some((here, pose)) = queue.pop_front().or_else(|| roots.next()) {
            if poses[here].is_none() {
                poses[here] = Some(pose);
                spread(here, pose, &mut queue);
            }
        }
        let poses: Vec<Pose> = poses.into_iter().flatten().collect();

        for factor in factors() {
            let (site, position) = match &factor.measurement {
                Measurement::Sighting(seen) => {
                    (seen.target, poses[seen.from.index()].transform(seen.position))
                }
                Measurement::PointPrior(prior) => (prior.site, prior.position),
                // A row such as that of a bearing and range.
                Measurement::Custom(rows) => match rows.iter().next() {
                    Some((
                        _,
                        &[Term::Landmark(key, 1.0), Term::Position(from, -1.0), Term::Rotated(turn, back)],
                    )) if from == turn => (key.into(), poses[from.index()].transform(back.map(|x| -x))),
                    _ => continue,
                },
                _ => continue,
            };
            if let Site::Landmark(key) = site {
                landmarks[key.index()].get_or_insert(position);
            }
        }
        let landmarks = landmarks.into_iter().zip(self.landmarks.values());
        let landmarks = landmarks.map(|(known, info)| known.or(info.initial).unwrap_or_default()).collect();
        Values { poses, landmarks, bearings: vec![[1.0, 0.0, 0.0]; self.bearings.len()] }
    }
}
