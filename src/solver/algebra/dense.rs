//! The one dense decomposition that the solver needs, of matrices the size of a block or a level.

use nalgebra::DMatrix;

use super::scalar::Scalar;

/// The eigenvalues and unit eigenvectors of a Hermitian matrix, largest first. None if it is not finite.
pub(in crate::solver) fn eigenpairs<T: Scalar>(matrix: DMatrix<T>) -> Vec<(f64, Vec<T>)> {
    if matrix.is_empty() || matrix.iter().any(|entry| !entry.modulus_squared().is_finite()) {
        return Vec::new();
    }
    let Some(eigen) = matrix.try_symmetric_eigen(f64::EPSILON, 10_000) else { return Vec::new() };
    let vectors = eigen.eigenvectors.column_iter().map(|column| column.iter().copied().collect());
    let mut pairs: Vec<(f64, Vec<T>)> = eigen.eigenvalues.iter().copied().zip(vectors).collect();
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs
}
