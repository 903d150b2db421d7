//! What the commonest measurements cost under a file's own matrix, without making a factor of them.
//!
//! A sighting costs `e' W e`, and a relative pose `e' W e + (1 - cos a)^2 u' K u`: see [`Full`](crate::graph::Full).
//! In the plane `K` is the rotation block of `W`, and in space it is no larger.

use nalgebra::{Vector3, Vector6};

use crate::graph::{Measurement, Pose, Site, Values, WEIGHT_RANGE};
use crate::io::file::matrix::{NoiseMatrix, Sense};

pub(super) enum Cost {
    Exactly(f64),
    AtMost(f64),
}

/// `None` for any other measurement, and for a matrix that a factor might not take as it is.
pub(super) fn full_cost_by_formula(
    measurement: &Measurement,
    matrix: &NoiseMatrix,
    values: &Values,
) -> Option<Cost> {
    let is_sound = matrix.sense == Sense::Information
        && matrix.entries.as_slice().iter().all(|entry| entry <= WEIGHT_RANGE.end())
        && (matrix.is_isotropic() || matrix.entries.clone().cholesky().is_some());
    let information = is_sound.then(|| matrix.to_spatial())?;
    let cost = |[x, y, z]: [f64; 3], turn: Vector3<f64>| {
        let error = Vector6::new(x, y, z, turn.x, turn.y, turn.z);
        error.dot(&(information * error))
    };
    match measurement {
        Measurement::Between(edge) => {
            let error: Pose =
                edge.measured.inverse() * (values.pose(edge.from)?.inverse() * values.pose(edge.to)?);
            // The quaternion is `[sin(a / 2) u, cos(a / 2)]`.
            let (axis, cos) = (error.0.rotation.imag(), error.0.rotation.w);
            let total = cost(error.transform(edge.lever), axis * (2.0 * cos))
                + cost([0.0; 3], axis * (2.0 * axis.norm()));
            Some(if matrix.axes == 2 { Cost::Exactly(total) } else { Cost::AtMost(total) })
        }
        Measurement::Sighting(seen) => {
            let Site::Landmark(landmark) = seen.target else { return None };
            let expected = values.pose(seen.from)?.inverse().transform(values.landmark(landmark)?);
            let error = Vector3::from(expected) - Vector3::from(seen.position);
            Some(Cost::Exactly(cost(error.into(), Vector3::zeros())))
        }
        _ => None,
    }
}
