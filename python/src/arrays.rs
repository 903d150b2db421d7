//! Between lists of numbers, as long as the dimension makes them, and the library's poses and points.

use cfgo::graph::Point;
use cfgo::{Dimension, Pose};
use pyo3::PyResult;

use crate::refused;

pub fn dimension(axes: usize) -> PyResult<Dimension> {
    match axes {
        2 => Ok(Dimension::Planar),
        3 => Ok(Dimension::Spatial),
        _ => Err(refused(format_args!("the dimension must be 2 or 3, not {axes}"))),
    }
}

pub fn point(dimension: Dimension, numbers: &[f64]) -> PyResult<Point> {
    match (dimension, numbers) {
        (Dimension::Planar, &[x, y]) => Ok([x, y, 0.0]),
        (Dimension::Spatial, &[x, y, z]) => Ok([x, y, z]),
        _ => {
            Err(refused(format_args!("a point has {} numbers here, not {}", dimension.axes(), numbers.len())))
        }
    }
}

pub fn pose(dimension: Dimension, numbers: &[f64]) -> PyResult<Pose> {
    let expected = match (dimension, numbers) {
        (Dimension::Planar, &[x, y, yaw]) => return Ok(Pose::planar(x, y, yaw)),
        (Dimension::Spatial, &[x, y, z, qx, qy, qz, qw]) => {
            return Pose::spatial([x, y, z], [qx, qy, qz, qw]).map_err(refused);
        }
        (Dimension::Planar, _) => "x, y, yaw",
        (Dimension::Spatial, _) => "x, y, z, qx, qy, qz, qw",
    };
    Err(refused(format_args!("a pose is [{expected}] here, not {} numbers", numbers.len())))
}

pub fn of_point(dimension: Dimension, point: Point) -> Vec<f64> {
    point[..dimension.axes()].to_vec()
}

pub fn of_pose(dimension: Dimension, pose: Pose) -> Vec<f64> {
    let mut numbers = of_point(dimension, pose.position());
    match dimension {
        Dimension::Planar => numbers.push(pose.yaw()),
        Dimension::Spatial => numbers.extend(pose.quaternion()),
    }
    numbers
}

pub fn square<const N: usize>(rows: &[Vec<f64>]) -> PyResult<[[f64; N]; N]> {
    let rows: Option<Vec<[f64; N]>> = rows.iter().map(|row| row[..].try_into().ok()).collect();
    let matrix = rows.and_then(|rows| rows.try_into().ok());
    matrix.ok_or_else(|| refused(format_args!("the noise must be over {N} axes")))
}

/// The rows and columns of a pose's or a point's matrix that this dimension has.
pub fn of_matrix<const N: usize>(dimension: Dimension, matrix: [[f64; N]; N]) -> Vec<Vec<f64>> {
    let axes = || (0..N).filter(|axis| dimension == Dimension::Spatial || [0, 1, 5].contains(axis));
    axes().map(|row| axes().map(|column| matrix[row][column]).collect()).collect()
}
