//! What goes into a g2o or pyfg file: each measurement with the matrix that it came with, or else that of its noise.

use std::borrow::Cow;

use nalgebra::Vector3;

use super::Notes;
use crate::graph::{
    Dimension, Entry, Graph, LandmarkKey, Measurement, Point, PoseNoise, PosePrior, Rows, Term,
};
use crate::io::file::matrix::{NoiseMatrix, pose_size};
use crate::io::file::statement::facing;
use crate::io::file::{Map, NoiseModel};

pub(super) const OTHER_WEIGHTS: &str =
    "matrices were restated so that they give other isotropic weights, which changes the objective";

const STRAIGHTENED: &str = "bearings with precise ranges were written as points, which changes the objective under \
                            full noise: .cfgo holds their arcs";

/// One line of a measurement.
pub(super) struct Record<'a> {
    pub measurement: Cow<'a, Measurement>,
    /// `None` for a custom factor that has no counterpart.
    pub matrix: Option<Cow<'a, NoiseMatrix>>,
    pub is_rejected: bool,
}

/// The records of a map, and whether its objective is isotropic.
pub(super) fn of<'a>(map: &Map<'a>, is_g2o: bool, notes: &mut Notes) -> (Vec<Record<'a>>, bool) {
    const READ_IN_FULL: &str = "only --noise full reads the same objective from this file";
    let Some(file) = map.source.filter(|file| !file.statements.is_empty()) else {
        let is_isotropic = map.graph.factors().iter().all(|entry| entry.information.is_none());
        notes.add(
            READ_IN_FULL,
            map.graph.factors().iter().filter(|entry| entry.information.is_some()).count(),
        );
        let records = map.graph.factors().iter().enumerate().map(|(index, entry)| Record {
            measurement: Cow::Borrowed(&entry.measurement),
            matrix: matrix_of(entry, map.graph, is_isotropic).map(Cow::Owned),
            is_rejected: map.is_rejected(index),
        });
        return (records.collect(), is_isotropic);
    };
    let is_isotropic = file.noise == NoiseModel::Isotropic;
    notes.add(READ_IN_FULL, if file.needs_full_noise { file.statements.len() } else { 0 });
    let records = file.statements.iter().filter_map(|statement| {
        let (measurement, matrix) = (statement.measurement(map.graph)?, &*statement.matrix);
        notes.add(STRAIGHTENED, usize::from(statement.arc(map.graph).is_some()));
        let is_rejected = statement.factor().is_some_and(|key| map.is_rejected(key.index()));
        let (measurement, matrix) = match as_tilt(measurement, matrix).filter(|_| is_g2o) {
            Some((prior, matrix)) => {
                notes.add(OTHER_WEIGHTS, usize::from(is_isotropic));
                (Cow::Owned(Measurement::PosePrior(prior)), Cow::Owned(matrix))
            }
            None => (Cow::Borrowed(measurement), Cow::Borrowed(matrix)),
        };
        Some(Record { measurement, matrix: Some(matrix), is_rejected })
    });
    (records.collect(), is_isotropic)
}

/// In an isotropic graph, that is the diagonal matrix that the reader turns back into the factor's weights.
fn matrix_of(entry: &Entry, graph: &Graph, is_isotropic: bool) -> Option<NoiseMatrix> {
    let dimension = graph.dimension();
    let size = match entry.measurement {
        Measurement::Between(_) | Measurement::PosePrior(_) => pose_size(dimension),
        Measurement::Sighting(_) | Measurement::PointPrior(_) => dimension.axes(),
        Measurement::Range(_) => 1,
        Measurement::Custom(_) => return None,
    };
    let mut information = entry.information_matrix(dimension);
    let is_doubled = is_isotropic || graph.doubled_rotation_weights && entry.information.is_none();
    if dimension == Dimension::Planar && is_doubled {
        information[(5, 5)] /= 2.0;
    }
    Some(NoiseMatrix::from_spatial(&information, dimension, size))
}

/// A direction that a pose sees, as a prior on that pose with no information about that direction.
fn as_tilt(measurement: &Measurement, matrix: &NoiseMatrix) -> Option<(PosePrior, NoiseMatrix)> {
    let Measurement::Custom(rows) = measurement else { return None };
    let &[Term::Rotated(pose, seen), Term::WorldVector(opposite)] = rows.all().next()?.1 else { return None };
    let (seen, information) = (Vector3::from(seen), matrix.sound_information().0.entries);
    let about = seen.cross_matrix().transpose() * information * seen.cross_matrix();
    let entries = nalgebra::DMatrix::from_column_slice(3, 3, about.as_slice());
    let prior =
        PosePrior::new(pose, facing(&seen, &-Vector3::from(opposite)), PoseNoise::from_weights(0.0, 0.0));
    Some((prior, NoiseMatrix::information(3, entries.insert_rows(0, 3, 0.0).insert_columns(0, 3, 0.0))))
}

/// The landmarks and the vector of a file's `EDGE_POINTXY` or `EDGE_POINTXYZ`.
pub(super) fn as_displacement(rows: &Rows) -> Option<([LandmarkKey; 2], Point)> {
    match *rows.all().next()?.1 {
        [Term::Landmark(from, _), Term::Landmark(to, _), Term::WorldVector(vector)] => {
            Some(([from, to], vector))
        }
        _ => None,
    }
}
