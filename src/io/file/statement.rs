//! What a g2o, TORO or pyfg file states about each measurement, whatever the objective makes of it.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Unit, UnitQuaternion, Vector3};

use super::matrix::NoiseMatrix;
use crate::graph::{
    BearingRange, Dimension, Entry, FactorKey, Graph, GraphError, Measurement, PointInformation, Pose, Rows,
    Term,
};

/// One measurement of a file.
#[derive(Clone, Debug)]
pub(super) struct Statement {
    pub subject: Subject,
    /// In the frame that the factor of a graph would take it in.
    pub matrix: Arc<NoiseMatrix>,
    pub shape: Shape,
}

/// What a record's tag says of its error, beyond its matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Plain,
    /// It has a spatial rotation, whose error g2o takes to be the vector of a quaternion.
    Quaternion,
    /// It is a sighting by bearing and range.
    Polar,
}

#[derive(Clone, Debug)]
pub(super) enum Subject {
    Factor(FactorKey),
    /// The factor is an arc, and this the point that the file states.
    Arc(FactorKey, Box<Measurement>),
    /// The objective gives it no weight, so the graph does not hold it.
    Unweighted(Box<Measurement>),
}

impl Statement {
    pub fn factor(&self) -> Option<FactorKey> {
        if let Subject::Factor(key) | Subject::Arc(key, _) = self.subject { Some(key) } else { None }
    }

    /// `None` if `graph` is not the file's.
    pub fn measurement<'a>(&'a self, graph: &'a Graph) -> Option<&'a Measurement> {
        match &self.subject {
            Subject::Factor(key) => graph.factors().get(key.index()).map(|entry| &entry.measurement),
            Subject::Arc(_, measurement) | Subject::Unweighted(measurement) => Some(measurement),
        }
    }

    /// Its factor under full noise, if that is an arc and no ellipse.
    pub fn arc(&self, graph: &Graph) -> Option<Entry> {
        let (Shape::Polar, Measurement::Sighting(seen)) = (self.shape, self.measurement(graph)?) else {
            return None;
        };
        let matrix = self.matrix.sound_information().0.to_spatial().fixed_resize(0.0);
        let factor = BearingRange::new(
            seen.from,
            seen.target,
            seen.position,
            PointInformation::from_matrix(matrix).ok()?,
        );
        factor.straight(graph.dimension()).is_none().then(|| Entry::new(factor, false, graph.dimension()))
    }
}

/// Makes factors under full noise. A run of records with one matrix shares the work on it.
#[derive(Default)]
pub(super) struct FullNoise {
    last: Option<(Arc<NoiseMatrix>, Entry, bool)>,
}

impl FullNoise {
    /// The factor, which is not trusted, and whether entries of its matrix had to be dropped.
    pub fn entry(
        &mut self,
        mut measurement: Measurement,
        matrix: &Arc<NoiseMatrix>,
        dimension: Dimension,
    ) -> Result<(Entry, bool), GraphError> {
        match (&measurement, &self.last) {
            (Measurement::Range(_), _) => Ok((Entry::isotropic(measurement, false), false)),
            (Measurement::Custom(rows), _) => {
                let (information, was_repaired) = matrix.sound_information();
                let rows = Measurement::Custom(Arc::new(row_under(rows, &information)));
                Ok((Entry::isotropic(rows, false), was_repaired))
            }
            (_, Some((last, entry, was_repaired))) if Arc::ptr_eq(last, matrix) => {
                entry.measurement.noise().into_iter().for_each(|noise| measurement.set_noise(noise));
                Ok((Entry { measurement, ..entry.clone() }, *was_repaired))
            }
            _ => {
                let (information, was_repaired) = matrix.sound_information();
                let entry = Entry::full(measurement, false, information.to_spatial(), dimension)?;
                self.last = Some((matrix.clone(), entry.clone(), was_repaired));
                Ok((entry, was_repaired))
            }
        }
    }
}

/// A file's factor of one row, under a matrix in the frame of the pose that it turns with, or else of the world.
fn row_under(isotropic: &Rows, information: &NoiseMatrix) -> Rows {
    let terms = || isotropic.all().flat_map(|(_, terms)| terms);
    let frame = terms().find_map(|term| if let Term::Rotated(key, _) = term { Some(*key) } else { None });
    let mut rows = Rows::new(isotropic.dimension());
    terms().fold(rows.row(0.0), |row, term| row.term(*term));
    let matrix: Matrix3<f64> = information.to_spatial().fixed_resize(0.0);
    match isotropic.dimension() {
        Dimension::Planar => rows.information::<2>(frame, matrix.fixed_resize::<2, 2>(0.0).into()),
        Dimension::Spatial => rows.information::<3>(frame, matrix.into()),
    }
    rows
}

/// A pose that sees the direction `in_world` as `seen`.
pub(super) fn facing(seen: &Vector3<f64>, in_world: &Vector3<f64>) -> Pose {
    let half_turn = || {
        let across = seen.cross(&Vector3::ith(seen.iamin(), 1.0));
        UnitQuaternion::from_axis_angle(&Unit::new_normalize(across), PI)
    };
    let rotation = UnitQuaternion::rotation_between(seen, in_world).unwrap_or_else(half_turn);
    Pose(Isometry3::from_parts(Default::default(), rotation))
}
