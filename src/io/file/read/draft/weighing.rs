//! Gives each measurement of a draft its noise, and adds it to the graph.

use std::sync::Arc;

use super::keys::Keys;
use super::{Draft, Pending};
use crate::graph::{Entry, GraphError, Measurement, Pose, Rows};
use crate::io::file::matrix::NoiseMatrix;
use crate::io::file::read::dialect::Dialect;
use crate::io::file::read::weights::{self, Precision};
use crate::io::file::read::{Fault, GraphFile, NoiseModel};
use crate::io::file::statement::{FullNoise, Shape, Statement, Subject};
use crate::solver::Sets;

const LEFT_OUT: &str = "a translation or rotation has information on only some of its axes: it was left out, \
                        since one weight must serve all axes; --noise full keeps it";
const SPREAD: &str = "a translation or rotation has information on only some of its axes, and no full edges join \
                      its poses: the weight of those axes was given to all; --noise full keeps it as it is";
const REPAIRED: &str = "a matrix is not positive definite: its terms between translation and rotation were \
                        dropped, and of a block that is still not, all but the diagonal";

/// A measurement between the bases, with its final keys and its matrix.
struct Settled {
    measurement: Measurement,
    matrix: Arc<NoiseMatrix>,
    shape: Shape,
    precisions: [Precision; 2],
    line: usize,
}

impl Draft {
    pub(super) fn add_factors(&mut self, file: &mut GraphFile, keys: &Keys) -> Result<(), Fault> {
        let has_vertices = file.graph.poses.values().any(|info| info.initial.is_some());
        let dialect = Dialect { chosen: self.options.matrices, is_isam: self.is_isam, has_vertices };
        let mut factors = Vec::with_capacity(self.factors.len());
        for pending in std::mem::take(&mut self.factors) {
            let line = pending.line;
            let settled =
                self.settle(pending, factors.last(), &dialect, file).map_err(|fault| fault.at(line))?;
            factors.push(Settled { measurement: keys.rekey(settled.measurement), ..settled });
        }
        file.graph.factors_mut().reserve_exact(factors.len());
        file.lines.reserve_exact(factors.len());
        file.statements.reserve_exact(factors.len());

        let (dimension, mut full_noise) = (file.graph.dimension(), FullNoise::default());
        let (mut parts, mut rows) =
            (parts_joined_in_full(&factors, file.graph.pose_count()), Rows::new(dimension));
        for Settled { mut measurement, matrix, shape, precisions, line } in factors {
            let is_needed = matches!(&measurement, Measurement::Between(edge)
                if parts.find(edge.from.index()) != parts.find(edge.to.index()));
            let weights = precisions.map(|block| if is_needed { block.value } else { block.strict() });
            weigh(&mut measurement, weights, file);
            let (entry, caveat) = if file.noise == NoiseModel::Full {
                let made = full_noise.entry(measurement, &matrix, dimension);
                let (entry, was_repaired) = made.map_err(|error| Fault::from(error).at(line))?;
                (entry, was_repaired.then_some(REPAIRED))
            } else {
                let is_partial = precisions.iter().any(|block| block.partial);
                let caveat = is_partial.then_some(if is_needed { SPREAD } else { LEFT_OUT });
                (Entry::isotropic(measurement, false), caveat)
            };
            caveat.into_iter().for_each(|caveat| self.warn(line, caveat));
            let trusted = keys.is_trusted(&entry.measurement);
            let subject = match file.graph.push_entry_with(Entry { trusted, ..entry.clone() }, &mut rows) {
                Ok(key) => {
                    file.lines.push(line);
                    Subject::Factor(key)
                }
                Err(GraphError::Empty) => {
                    self.warn(line, "an edge is left with no weight, and was skipped");
                    Subject::Unweighted(Box::new(entry.measurement))
                }
                Err(error) => return Err(Fault::from(error).at(line)),
            };
            file.statements.push(Statement { subject, matrix, shape });
        }
        Ok(())
    }

    /// The measurement between the bases, from that between the sensors, and its matrix in the frame of a base.
    /// It shares the matrix of the `last` one, if they are equal.
    fn settle(
        &mut self,
        pending: Pending,
        last: Option<&Settled>,
        dialect: &Dialect,
        file: &GraphFile,
    ) -> Result<Settled, Fault> {
        let Pending { measurement, sensors, matrix, line } = pending;
        let [from, to] = [self.sensor_offset(sensors[0])?, self.sensor_offset(sensors[1])?];
        let axes = file.graph.dimension().axes().min(matrix.1.nrows());
        let shape = matrix.0.shape(matrix.1.nrows());
        let measured = if let Measurement::Between(edge) = &measurement { Some(edge.measured) } else { None };
        let mut warn = |cause: &str| self.warnings.add(line, cause);
        let matrix = dialect.matrix(Arc::unwrap_or_clone(matrix), axes, measured, &mut warn);
        if matrix.entries.as_slice().iter().any(|entry| !entry.is_finite()) {
            return Err(Fault::new("the matrix has a number that is too large"));
        }
        let is_isotropic = file.noise == NoiseModel::Isotropic;
        let precisions = weights::precisions(&matrix, |cause| {
            if is_isotropic {
                warn(cause);
            }
        })?;
        let (measurement, frame) = match measurement {
            other if sensors == [None; 2] => (other, Pose::identity()),
            Measurement::Between(edge) => (Measurement::Between(edge.with_sensors(from, to)), to),
            Measurement::PosePrior(prior) => (Measurement::PosePrior(prior.with_sensor(from)), from),
            Measurement::Sighting(mut sighting) => {
                sighting.position = from.transform(sighting.position);
                (Measurement::Sighting(sighting), from)
            }
            other => (other, Pose::identity()),
        };
        let size = matrix.size();
        let matrix = matrix.turned(frame, size);
        let shared = last.map(|last| &last.matrix).filter(|last| ***last == matrix);
        Ok(Settled {
            measurement,
            matrix: shared.cloned().unwrap_or_else(|| Arc::new(matrix)),
            shape,
            precisions,
            line,
        })
    }

    fn sensor_offset(&self, sensor: Option<u32>) -> Result<Pose, Fault> {
        let Some((id, offset)) = sensor.and_then(|at| self.sensors.get_index(at as usize)) else {
            return Ok(Pose::identity());
        };
        offset.ok_or_else(|| {
            Fault::new(format!("no PARAMS_SE2OFFSET or PARAMS_SE3OFFSET defines the sensor offset {id}"))
        })
    }
}

fn weigh(measurement: &mut Measurement, precisions: [f64; 2], file: &GraphFile) {
    let dimension = file.graph.dimension();
    if let Measurement::Custom(unweighed) = measurement {
        let mut rows = Rows::new(dimension);
        unweighed.terms().fold(rows.row(precisions[0]), |row, term| row.term(term));
        *unweighed = Arc::new(rows);
    } else {
        measurement.set_noise(weights::pose_noise(dimension, precisions));
    }
}

/// The sets of poses that edges with information on all axes join. Under isotropic noise a block with information
/// on some axes only is left out, unless the graph would fall apart without it.
fn parts_joined_in_full(factors: &[Settled], poses: usize) -> Sets {
    let mut parts = Sets::new(poses);
    for factor in factors.iter().filter(|factor| factor.precisions.iter().all(|block| block.strict() > 0.0)) {
        if let Measurement::Between(edge) = &factor.measurement {
            parts.join([edge.from.index(), edge.to.index()]);
        }
    }
    parts
}
