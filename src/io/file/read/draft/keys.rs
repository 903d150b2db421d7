//! From the names of a draft to the keys of its graph.

use std::sync::Arc;

use crate::graph::{LandmarkKey, Measurement, PoseKey, Rows, Site, Term};

/// The final key of each name.
pub(super) struct Keys {
    pub poses: Vec<Option<PoseKey>>,
    pub landmarks: Vec<Option<LandmarkKey>>,
    /// For each pose of the graph, whether it follows the one before it on one robot's trajectory.
    pub continues: Vec<bool>,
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

    pub fn rekey(&self, mut measurement: Measurement) -> Measurement {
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
    pub fn is_trusted(&self, measurement: &Measurement) -> bool {
        match measurement {
            Measurement::Between(edge) => {
                edge.from.0.abs_diff(edge.to.0) == 1 && self.continues[edge.from.max(edge.to).index()]
            }
            Measurement::Sighting(_) | Measurement::Range(_) => false,
            Measurement::PosePrior(_) | Measurement::PointPrior(_) | Measurement::Custom(_) => true,
        }
    }
}
