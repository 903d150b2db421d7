//! The graph's own types as plain numbers for the journal, bit for bit.

use std::sync::Arc;

use indexmap::IndexSet;
use nalgebra::{Complex, Matrix3, Matrix6, Vector3};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::graph::{
    Between, Dimension, Entry, FactorKey, Graph, GraphError, LandmarkInfo, LandmarkKey, Measurement, Noise,
    Point, PointPrior, Pose, PoseInfo, PoseKey, PoseNoise, PosePrior, Range, Sighting, Site,
};

/// Defines a module for `#[serde(with = "...")]`, which stores a type as another.
macro_rules! stored_as {
    ($(#[$doc:meta])* $module:ident: $type:ty as $plain:ty, $to:expr, $from:expr) => {
        $(#[$doc])*
        pub(in crate::online) mod $module {
            use super::*;

            pub fn serialize<S: Serializer>(value: &$type, serializer: S) -> Result<S::Ok, S::Error> {
                let to: fn(&$type) -> $plain = $to;
                to(value).serialize(serializer)
            }

            pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<$type, D::Error> {
                <$plain>::deserialize(deserializer).map($from)
            }
        }
    };
}

stored_as!(pose: Pose as (Point, [f64; 4]), |pose| (pose.position(), pose.quaternion()), |(position, turn)| {
    let rotation = nalgebra::UnitQuaternion::new_unchecked(turn.into());
    Pose(nalgebra::Isometry3::from_parts(position.into(), rotation))
});
stored_as!(pose_key: PoseKey as u32, |key| key.0, PoseKey);
stored_as!(factor_key: FactorKey as u32, |key| key.0, FactorKey);
stored_as!(vector: Vector3<f64> as Point, |vector| (*vector).into(), Vector3::from);
stored_as!(matrix_3: Matrix3<f64> as [Point; 3], |matrix| (*matrix).into(), Matrix3::from);
stored_as!(matrix_6: Matrix6<f64> as [[f64; 6]; 6], |matrix| (*matrix).into(), Matrix6::from);
stored_as!(names: IndexSet<String> as Vec<String>, |names| names.iter().cloned().collect(), IndexSet::from_iter);
stored_as!(optional_factor_key: Option<FactorKey> as Option<u32>, |key| key.map(|key| key.0), |key| key.map(FactorKey));
stored_as!(complex: Complex<f64> as [f64; 2], |number| [number.re, number.im], |[re, im]| Complex::new(re, im));
stored_as!(landmark_key: LandmarkKey as u32, |key| key.0, LandmarkKey);
stored_as!(
    /// An option whose size is the same either way.
    fixed_option: Option<u64> as u64, |value| value.unwrap_or(u64::MAX), |value| Some(value).filter(|&value| value != u64::MAX)
);
stored_as!(symmetric: Matrix6<f64> as [f64; 21], |matrix| triangle(matrix), from_triangle);

#[derive(Serialize, Deserialize)]
struct StoredPose(#[serde(with = "pose")] Pose);

stored_as!(optional_pose: Option<Pose> as Option<StoredPose>, |pose| pose.map(StoredPose), |pose| pose.map(|pose| pose.0));

pub mod shared {
    use super::*;

    pub fn serialize<T: Serialize, S: Serializer>(value: &Arc<T>, serializer: S) -> Result<S::Ok, S::Error> {
        T::serialize(value, serializer)
    }

    pub fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(from: D) -> Result<Arc<T>, D::Error> {
        T::deserialize(from).map(Arc::new)
    }
}

fn triangle(matrix: &Matrix6<f64>) -> [f64; 21] {
    let mut entries = (0..6).flat_map(|row| (0..=row).map(move |column| matrix[(row, column)]));
    std::array::from_fn(|_| entries.next().unwrap_or_default())
}

fn from_triangle(entries: [f64; 21]) -> Matrix6<f64> {
    Matrix6::from_fn(|row, column| entries[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)])
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum StoredSite {
    Pose(#[serde(with = "pose_key")] PoseKey, Point),
    Landmark(#[serde(with = "landmark_key")] LandmarkKey),
}

stored_as!(
    site: Site as StoredSite,
    |site| match *site {
        Site::Pose(key, offset) => StoredSite::Pose(key, offset),
        Site::Landmark(key) => StoredSite::Landmark(key),
    },
    |site| match site {
        StoredSite::Pose(key, offset) => Site::Pose(key, offset),
        StoredSite::Landmark(key) => Site::Landmark(key),
    }
);

/// A built-in factor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredFactor {
    measurement: StoredMeasurement,
    /// Of the translation and the rotation, where there is no matrix.
    weights: [f64; 2],
    information: Option<[f64; 21]>,
    trusted: bool,
    share: f64,
}

/// `from` is `None` for a prior.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum StoredMeasurement {
    Pose {
        from: Option<u32>,
        to: u32,
        #[serde(with = "pose")]
        measured: Pose,
        lever: Point,
    },
    Point {
        from: Option<u32>,
        #[serde(with = "site")]
        to: Site,
        position: Point,
    },
    Range(#[serde(with = "site")] Site, #[serde(with = "site")] Site, f64),
}

impl StoredFactor {
    /// `None` for a user's own factor.
    pub fn new(entry: &Entry, dimension: Dimension) -> Option<Self> {
        let measurement = match entry.measurement {
            Measurement::Between(Between { from, to, measured, lever, .. }) => {
                StoredMeasurement::Pose { from: Some(from.0), to: to.0, measured, lever }
            }
            Measurement::PosePrior(PosePrior { pose, measured, lever, .. }) => {
                StoredMeasurement::Pose { from: None, to: pose.0, measured, lever }
            }
            Measurement::Sighting(Sighting { from, target, position, .. }) => {
                StoredMeasurement::Point { from: Some(from.0), to: target, position }
            }
            Measurement::PointPrior(PointPrior { site, position, .. }) => {
                StoredMeasurement::Point { from: None, to: site, position }
            }
            Measurement::Range(Range { from, to, distance, .. }) => {
                StoredMeasurement::Range(from, to, distance)
            }
            Measurement::Custom(_) => return None,
        };
        let noise = entry.measurement.noise()?;
        Some(Self {
            measurement,
            weights: [noise.translation_weight(), noise.rotation_weight()],
            information: entry.information.as_ref().map(|_| triangle(&entry.information_matrix(dimension))),
            trusted: entry.trusted,
            share: entry.share,
        })
    }

    pub fn entry(&self, dimension: Dimension) -> Result<Entry, GraphError> {
        let [translation, rotation] = self.weights;
        let (noise, of_point) =
            (PoseNoise::from_weights(translation, rotation), Noise::from_weight(translation));
        let measurement = match self.measurement {
            StoredMeasurement::Pose { from: Some(from), to, measured, lever } => {
                Measurement::Between(Between { from: PoseKey(from), to: PoseKey(to), measured, lever, noise })
            }
            StoredMeasurement::Pose { from: None, to, measured, lever } => {
                Measurement::PosePrior(PosePrior { pose: PoseKey(to), measured, lever, noise })
            }
            StoredMeasurement::Point { from: Some(from), to, position } => {
                Measurement::Sighting(Sighting::new(PoseKey(from), to, position, of_point))
            }
            StoredMeasurement::Point { from: None, to, position } => {
                Measurement::PointPrior(PointPrior::new(to, position, of_point))
            }
            StoredMeasurement::Range(from, to, distance) => {
                Measurement::Range(Range::new(from, to, distance, of_point))
            }
        };
        let entry = match self.information {
            Some(entries) => Entry::full(measurement, self.trusted, from_triangle(entries), dimension)?,
            None => Entry::isotropic(measurement, self.trusted),
        };
        Ok(Entry { share: self.share, ..entry })
    }
}

/// A graph of built-in factors.
#[derive(Serialize, Deserialize)]
pub struct StoredGraph {
    is_planar: bool,
    datum: Option<[f64; 3]>,
    poses: Vec<(StoredVariable<StoredPose>, Option<i64>, Option<String>)>,
    landmarks: Vec<StoredVariable<Point>>,
    factors: Vec<StoredFactor>,
}

/// Its id, its initial value, and whether it is fixed.
type StoredVariable<Value> = (String, Option<Value>, bool);

impl StoredGraph {
    /// `None` if it has a user's own factor.
    pub fn new(graph: &Graph) -> Option<Self> {
        let pose = |(id, info): (&Arc<str>, &PoseInfo)| {
            let robot = info.robot.as_deref().map(str::to_owned);
            ((id.to_string(), info.initial.map(StoredPose), info.fixed), info.stamp, robot)
        };
        let factors = graph.factors().iter().map(|entry| StoredFactor::new(entry, graph.dimension()));
        Some(Self {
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

    pub fn graph(self) -> Result<Graph, GraphError> {
        let mut graph = Graph::new(if self.is_planar { Dimension::Planar } else { Dimension::Spatial });
        graph.datum = self.datum;
        for ((id, initial, fixed), stamp, robot) in self.poses {
            let (initial, robot) = (initial.map(|pose| pose.0), robot.map(Arc::from));
            graph.poses.insert(id.into(), PoseInfo { initial, fixed, stamp, robot });
        }
        for (id, initial, fixed) in self.landmarks {
            graph.landmarks.insert(id.into(), LandmarkInfo { initial, fixed });
        }
        for factor in self.factors {
            graph.push_entry(factor.entry(graph.dimension())?)?;
        }
        Ok(graph)
    }
}
