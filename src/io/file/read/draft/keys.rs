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

    pub fn rekey(&self, measurement: Measurement) -> Measurement {
        match measurement {
            Measurement::Custom(rows) => Measurement::Custom(Arc::new(self.rekey_rows(&rows))),
            built_in => built_in.with_ends(|site| Some(self.site(site))).expect("a pose stays a pose"),
        }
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
