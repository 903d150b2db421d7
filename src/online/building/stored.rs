//! A graph and its factors, to and from the plain types that are stored.

use std::sync::Arc;

use nalgebra::Matrix6;

use crate::graph::{
    Between, Dimension, Entry, Graph, GraphError, LandmarkInfo, LandmarkKey, Measurement, Noise, PointPrior,
    Pose, PoseInfo, PoseKey, PoseNoise, PosePrior, Range, Sighting, Site,
};
use crate::online::model::{from_triangle, triangle};
use crate::online::store::{Stored, format};

/// A built-in factor as it is stated, before a graph of some dimension has weighed it.
#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    measurement: Measurement,
    /// `None` where the measurement's own isotropic noise holds.
    information: Option<Matrix6<f64>>,
    trusted: bool,
    share: f64,
}

impl Statement {
    /// `None` for a user's own factor.
    pub fn new(entry: &Entry, dimension: Dimension) -> Option<Self> {
        let Entry { measurement, trusted, share, .. } = entry.clone();
        let information =
            entry.information.as_ref().map(|_| from_triangle(triangle(&entry.information_matrix(dimension))));
        measurement.ends().map(|_| Self { measurement, information, trusted, share })
    }

    pub fn entry(&self, dimension: Dimension) -> Result<Entry, GraphError> {
        let entry = match self.information {
            Some(matrix) => Entry::full(self.measurement.clone(), self.trusted, matrix, dimension)?,
            None => Entry::isotropic(self.measurement.clone(), self.trusted),
        };
        Ok(Entry { share: self.share, ..entry })
    }
}

impl Stored<format::Factor> for Statement {
    fn stored(&self) -> format::Factor {
        use format::Measurement as Plain;
        let measurement = match self.measurement {
            Measurement::Between(Between { from, to, measured, lever, .. }) => {
                Plain::Pose { from: Some(from.0), to: to.0, measured: measured.stored(), lever }
            }
            Measurement::PosePrior(PosePrior { pose, measured, lever, .. }) => {
                Plain::Pose { from: None, to: pose.0, measured: measured.stored(), lever }
            }
            Measurement::Sighting(Sighting { from, target, position, .. }) => {
                Plain::Point { from: Some(from.0), to: target.stored(), position }
            }
            Measurement::PointPrior(PointPrior { site, position, .. }) => {
                Plain::Point { from: None, to: site.stored(), position }
            }
            Measurement::Range(Range { from, to, distance, .. }) => {
                Plain::Range(from.stored(), to.stored(), distance)
            }
            Measurement::Custom(_) => unreachable!("only a built-in factor has a statement"),
        };
        let noise = self.measurement.noise();
        let weights = noise.map_or([0.0; 2], |noise| [noise.translation_weight(), noise.rotation_weight()]);
        let (information, trusted, share) = (self.information.stored(), self.trusted, self.share);
        format::Factor { measurement, weights, information, trusted, share }
    }

    fn restored(
        format::Factor { measurement, weights, information, trusted, share }: format::Factor,
    ) -> Self {
        use format::Measurement as Plain;
        let (noise, of_point) =
            (PoseNoise::from_weights(weights[0], weights[1]), Noise::from_weight(weights[0]));
        let measurement = match measurement {
            Plain::Pose { from, to, measured, lever } => {
                let (to, measured) = (PoseKey(to), Pose::restored(measured));
                match from {
                    Some(from) => {
                        Measurement::Between(Between { from: PoseKey(from), to, measured, lever, noise })
                    }
                    None => Measurement::PosePrior(PosePrior { pose: to, measured, lever, noise }),
                }
            }
            Plain::Point { from: Some(from), to, position } => {
                Measurement::Sighting(Sighting::new(PoseKey(from), Site::restored(to), position, of_point))
            }
            Plain::Point { from: None, to, position } => {
                Measurement::PointPrior(PointPrior::new(Site::restored(to), position, of_point))
            }
            Plain::Range(from, to, distance) => {
                Measurement::Range(Range::new(Site::restored(from), Site::restored(to), distance, of_point))
            }
        };
        Self { measurement, information: Stored::restored(information), trusted, share }
    }
}

impl Stored<format::Site> for Site {
    fn stored(&self) -> format::Site {
        match *self {
            Self::Pose(key, offset) => format::Site::Pose(key.0, offset),
            Self::Landmark(key) => format::Site::Landmark(key.0),
        }
    }

    fn restored(plain: format::Site) -> Self {
        match plain {
            format::Site::Pose(key, offset) => Self::Pose(PoseKey(key), offset),
            format::Site::Landmark(key) => Self::Landmark(LandmarkKey(key)),
        }
    }
}

/// `None` if the graph has a user's own factor.
pub fn stored_graph(graph: &Graph) -> Option<format::Graph> {
    let pose = |(id, info): (&Arc<str>, &PoseInfo)| {
        (
            (id.to_string(), info.initial.stored(), info.fixed),
            info.stamp,
            info.robot.as_deref().map(str::to_owned),
        )
    };
    let factors =
        graph.factors().iter().map(|entry| Some(Statement::new(entry, graph.dimension())?.stored()));
    Some(format::Graph {
        is_planar: graph.dimension() == Dimension::Planar,
        datum: graph.datum,
        poses: graph.poses.iter().map(pose).collect(),
        landmarks: graph
            .landmarks
            .iter()
            .map(|(id, info)| (id.to_string(), info.initial, info.fixed))
            .collect(),
        factors: factors.collect::<Option<_>>()?,
    })
}

pub fn restored_graph(plain: format::Graph) -> Result<Graph, GraphError> {
    let mut graph = Graph::new(if plain.is_planar { Dimension::Planar } else { Dimension::Spatial });
    graph.datum = plain.datum;
    for ((id, initial, fixed), stamp, robot) in plain.poses {
        let (initial, robot) = (Stored::restored(initial), robot.map(Arc::from));
        graph.poses.insert(id.into(), PoseInfo { initial, fixed, stamp, robot });
    }
    for (id, initial, fixed) in plain.landmarks {
        graph.landmarks.insert(id.into(), LandmarkInfo { initial, fixed, orientation: None });
    }
    for factor in plain.factors {
        graph.push_entry(Statement::restored(factor).entry(graph.dimension())?)?;
    }
    Ok(graph)
}
