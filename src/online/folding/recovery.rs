//! Finds the information of a few factors that stand in for a dense Gaussian, and never claim more than it.
//!
//! This is nonlinear factor recovery (Mazuran, Burgard and Tipaldi, "Nonlinear factor recovery for long-term
//! SLAM") with its conservative constraint. In coordinates where the Gaussian's information is the identity,
//! factor `i` has the Jacobian `A_i`. Wanted are the `X_i` with the greatest `log det S`, where
//!
//! ```text
//! S = sum A_i' X_i A_i,        S <= I.
//! ```
//!
//! The constraint is approached through the penalty `trace(S^p) / p` with a rising `p`. At its optimum
//! `A_i S^-1 A_i' = A_i S^(p-1) A_i'` for every factor, and each step scales the root of `X_i` towards that.
//! Dividing by the largest eigenvalue of `S` at the end meets the constraint however far the steps got.

use nalgebra::{DMatrix, Matrix6};

use super::link::{Link, Scene};
use super::system::Covariance;

/// Along an axis with more variance than this, the Gaussian knows nothing.
const UNKNOWN: f64 = 1e7;
/// For each step, how often `S` is squared to give `S^(p-1)`.
const SQUARINGS: [u32; 14] = [0, 0, 0, 1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5];
/// Stands in for `S` along the directions that no factor can hold.
const FLOOR: f64 = 1e-4;

/// A factor that may be recovered.
pub struct Candidate {
    pub link: Link,
    /// The combinations of its six errors that it may hold, as columns.
    pub basis: DMatrix<f64>,
}

impl Candidate {
    /// One that may hold all its axes.
    pub fn new(link: Link, scene: Scene<'_>) -> Self {
        Self { link, basis: DMatrix::identity(6, 6).select_columns(link.axes(scene)) }
    }

    /// One that holds nothing along the axes that `information` leaves free, such as the yaw of gravity.
    pub fn within(link: Link, information: &Matrix6<f64>) -> Option<Self> {
        let eigen =
            DMatrix::from_column_slice(6, 6, information.as_slice()).try_symmetric_eigen(1e-15, 500)?;
        let held: Vec<_> = (0..6).filter(|&at| eigen.eigenvalues[at] > 1e-10 * information.trace()).collect();
        (!held.is_empty()).then(|| Self { link, basis: eigen.eigenvectors.select_columns(&held) })
    }
}

/// The information of each candidate of which the Gaussian knows anything. `None` if the numbers fail.
pub fn recover(gaussian: &Covariance<'_>, candidates: &[Candidate]) -> Option<Vec<(Link, Matrix6<f64>)>> {
    // Each factor's root on its own errors, stacked over the same root in the whitened coordinates.
    let (mut spans, mut columns) = (Vec::new(), Vec::new());
    for Candidate { link, basis } in candidates {
        let whitened = gaussian.whitened(*link) * basis;
        let eigen = whitened.tr_mul(&whitened).try_symmetric_eigen(1e-15, 500)?;
        let (start, floor) = (columns.len(), 1e-14 * eigen.eigenvalues.max());
        for (variance, axis) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()) {
            if floor > 0.0 && *variance < UNKNOWN {
                let axis = axis / variance.max(floor).sqrt();
                columns.push([(basis * &axis).as_slice(), (&whitened * &axis).as_slice()].concat());
            }
        }
        spans.extend((columns.len() > start).then_some((*link, start..columns.len())));
    }
    let Some(height) = columns.first().map(Vec::len) else { return Some(Vec::new()) };
    let mut roots = DMatrix::from_vec(height, columns.len(), columns.concat());

    for squarings in SQUARINGS.into_iter().filter(|_| spans.len() > 1) {
        let whitened = roots.rows_range(6..).into_owned();
        let mut power = &whitened * whitened.transpose();
        let floored = &power + DMatrix::identity(height - 6, height - 6) * FLOOR;
        let by_inverse = floored.cholesky()?.solve(&whitened);
        (0..squarings).for_each(|_| power = &power * &power);
        let (by_power, step) = (power * &whitened, 1.0 / f64::from(1 + (1 << squarings)));
        for (_, span) in &spans {
            let own = whitened.columns_range(span.clone());
            let [wanted, penalty] =
                [&by_inverse, &by_power].map(|by| own.tr_mul(&by.columns_range(span.clone())));
            let Some(both) = (&wanted + &penalty).cholesky() else { continue };
            let change =
                roots.columns_range(span.clone()) * both.solve(&(wanted - penalty)).transpose() * step;
            let mut root = roots.columns_range_mut(span.clone());
            root += change;
        }
    }

    let whitened = roots.rows_range(6..);
    let excess = (whitened * whitened.transpose()).symmetric_eigenvalues().max();
    let information = |(link, span): (Link, std::ops::Range<usize>)| {
        let root = roots.view_range(..6, span);
        (link, Matrix6::from_column_slice((root * root.transpose() / excess).as_slice()))
    };
    (excess.is_finite() && excess > 0.0).then(|| spans.into_iter().map(information).collect())
}
