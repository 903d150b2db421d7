//! What rounding can do in any Cholesky factorisation with a given structure.
//!
//! A factor `R` that is computed from `S` is the exact one of `S + E`. If an entry is a sum of `k` products, in any
//! order, then `|E| <= gamma(k + 1) |R^H| |R|` there (Higham, "Accuracy and Stability of Numerical Algorithms",
//! Theorem 10.3), and an entry of `|R^H| |R|` is at most `sqrt(S_ii S_jj)`. The sum has no more terms than the shorter
//! of the two columns of `R`. So by Gershgorin's theorem `E` lies below the diagonal matrix that has, in each row,
//! `S_ii` times the sum of the `gamma` of that row's entries.

use super::Structure;
use crate::solver::algebra::scalar::Scalar;

/// The most by which one operation on real numbers is off, as a share of its result.
pub(in crate::solver) const ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// The most by which a sum of so many products is off, as a share of the sum of their sizes. That includes four more
/// roundings of it, such as a root, its reciprocal and the product with that.
pub(in crate::solver) fn gamma<T: Scalar>(products: usize) -> f64 {
    // Each part of a complex sum is a real one of twice the length, and the modulus is off by the root of 2 times that.
    ROUNDOFF * (T::PARTS * products + 4) as f64 * if T::PARTS == 1 { 1.01 } else { 1.43 }
}

/// For each node, of `size(node)` rows, the share of their diagonal entries that covers the factorisation and two
/// forward substitutions. Each of those is one more column of `R`. With them comes their sum over all rows.
pub(in crate::solver) fn backward_errors<T: Scalar>(
    structure: &Structure,
    size: impl Fn(usize) -> usize,
) -> (Vec<f64>, f64) {
    let sizes: Vec<usize> = (0..structure.node_count()).map(size).collect();
    let mut lengths = sizes.clone();
    let mut shares = vec![0.0; sizes.len()];
    for supernode in &structure.supernodes {
        let (own, below) = structure.rows(supernode).split_at(supernode.width as usize);
        // Its own columns of `R` are complete by now. The longest stands for the shorter of any pair.
        let mut width = 0;
        for &node in own {
            lengths[node as usize] += width;
            width += sizes[node as usize];
        }
        let longest = own.iter().map(|&node| lengths[node as usize]).max().unwrap_or(0);
        let mut height = width;
        for &node in below {
            lengths[node as usize] += width;
            shares[node as usize] += width as f64 * gamma::<T>(longest);
            height += sizes[node as usize];
        }
        own.iter().for_each(|&node| shares[node as usize] += (height + 2) as f64 * gamma::<T>(longest));
    }
    let sum = shares.iter().zip(sizes).map(|(share, size)| share * size as f64).sum();
    (shares, sum)
}
