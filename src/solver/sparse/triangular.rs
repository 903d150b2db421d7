//! Substitution with faer's factors. faer's own goes through its dense kernels for every supernode and
//! takes each right-hand side apart, which costs several times as much on the small supernodes of a map.

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;

use super::symbolic::Symbolic;
use crate::solver::algebra::scalar::Scalar;

/// The columns `first..first + width` of a factor, as a dense column-major panel: the triangle, then `below`.
struct Panel<'a, T> {
    first: usize,
    width: usize,
    below: &'a [u32],
    values: &'a [T],
}

impl<'a, T> Panel<'a, T> {
    fn new(symbolic: &'a SymbolicSupernodalCholesky<u32>, factor: &'a [T], index: usize) -> Self {
        let (supernode, starts) = (symbolic.supernode(index), symbolic.col_ptr_for_val());
        let width = symbolic.supernode_end()[index] as usize - supernode.start();
        let values = &factor[starts[index] as usize..starts[index + 1] as usize];
        Self { first: supernode.start(), width, below: supernode.pattern(), values }
    }

    /// A column, from the row `first` down.
    #[inline(always)]
    fn column(&self, column: usize, first: usize) -> &'a [T] {
        let height = self.width + self.below.len();
        &self.values[column * height..][first..height]
    }
}

impl<T: Scalar> Panel<'_, T> {
    /// Forward substitution with `W` columns from `first` on, in one pass over `dense`: the panel's rows of `x`.
    #[inline(always)]
    fn forward<const W: usize, const K: usize>(&self, first: usize, dense: &mut [[T; K]]) {
        let (own, rest) = dense[first..].split_at_mut(W);
        for w in 0..W {
            let values = self.column(first + w, first);
            own[w] = divide(own[w], values[w]);
            for later in w + 1..W {
                let solved = own[w];
                subtract(&mut own[later], values[later], solved);
            }
        }
        let solved: [[T; K]; W] = std::array::from_fn(|w| own[w]);
        let columns: [&[T]; W] = std::array::from_fn(|w| &self.column(first + w, first + W)[..rest.len()]);
        for row in 0..rest.len() {
            for w in 0..W {
                subtract(&mut rest[row], columns[w][row], solved[w]);
            }
        }
    }

    /// Backward substitution likewise. Even and odd rows have sums of their own, which vectorises.
    #[inline(always)]
    fn backward<const W: usize, const K: usize>(&self, first: usize, dense: &mut [[T; K]]) {
        let (own, rest) = dense[first..].split_at_mut(W);
        let (odd, pairs) = rest.as_rchunks::<2>();
        let columns: [&[[T; 2]]; W] =
            std::array::from_fn(|w| &self.column(first + w, first + W).as_rchunks().1[..pairs.len()]);
        let mut sums = [[[T::ZERO; K]; 2]; W];
        for pair in 0..pairs.len() {
            for w in 0..W {
                for lane in 0..2 {
                    subtract(&mut sums[w][lane], columns[w][pair][lane].conjugate(), pairs[pair][lane]);
                }
            }
        }
        for w in (0..W).rev() {
            let values = self.column(first + w, first);
            let mut sum: [T; K] = std::array::from_fn(|k| own[w][k] + sums[w][0][k] + sums[w][1][k]);
            if let Some(&x) = odd.first() {
                subtract(&mut sum, values[W].conjugate(), x);
            }
            for later in w + 1..W {
                subtract(&mut sum, values[later].conjugate(), own[later]);
            }
            own[w] = divide(sum, values[w]);
        }
    }
}

pub(super) fn pivots_are_positive<T: Scalar>(symbolic: &Symbolic, factor: &[T]) -> bool {
    let sound = |pivot: T| pivot.real() > 0.0 && pivot.real() < f64::INFINITY;
    match symbolic {
        Symbolic::Simplicial(symbolic) => {
            symbolic.col_ptr()[..symbolic.ncols()].iter().all(|&start| sound(factor[start as usize]))
        }
        Symbolic::Supernodal(symbolic) => (0..symbolic.n_supernodes()).all(|index| {
            let panel = Panel::new(symbolic, factor, index);
            (0..panel.width).all(|column| sound(panel.column(column, column)[0]))
        }),
    }
}

#[inline(always)]
fn subtract<T: Scalar, const K: usize>(target: &mut [T; K], factor: T, source: [T; K]) {
    for k in 0..K {
        target[k] -= factor * source[k];
    }
}

#[inline(always)]
fn divide<T: Scalar, const K: usize>(value: [T; K], pivot: T) -> [T; K] {
    let inverse = 1.0 / pivot.real();
    value.map(|entry| entry.scale(inverse))
}

/// `x = L^-1 x`.
pub(super) fn forward<T: Scalar, const K: usize>(symbolic: &Symbolic, factor: &[T], x: &mut [[T; K]]) {
    match symbolic {
        Symbolic::Simplicial(symbolic) => {
            for (column, span) in symbolic.col_ptr().windows(2).enumerate() {
                if x[column] == [T::ZERO; K] {
                    continue;
                }
                let (start, end) = (span[0] as usize, span[1] as usize);
                let solved = divide(x[column], factor[start]);
                x[column] = solved;
                for (&row, &value) in symbolic.row_idx()[start + 1..end].iter().zip(&factor[start + 1..end]) {
                    subtract(&mut x[row as usize], value, solved);
                }
            }
        }
        Symbolic::Supernodal(symbolic) => {
            let mut dense = Vec::new();
            for index in 0..symbolic.n_supernodes() {
                let panel = Panel::new(symbolic, factor, index);
                let own = &mut x[panel.first..][..panel.width];
                if own.iter().all(|entry| *entry == [T::ZERO; K]) {
                    continue;
                }
                dense.clear();
                dense.extend_from_slice(own);
                dense.resize(panel.width + panel.below.len(), [T::ZERO; K]);
                for first in (0..panel.width).step_by(3) {
                    match panel.width - first {
                        1 => panel.forward::<1, K>(first, &mut dense),
                        2 => panel.forward::<2, K>(first, &mut dense),
                        _ => panel.forward::<3, K>(first, &mut dense),
                    }
                }
                own.copy_from_slice(&dense[..panel.width]);
                for (&row, update) in panel.below.iter().zip(&dense[panel.width..]) {
                    x[row as usize].iter_mut().zip(update).for_each(|(target, &update)| *target += update);
                }
            }
        }
    }
}

/// `x = L^-H x`.
pub(super) fn backward<T: Scalar, const K: usize>(symbolic: &Symbolic, factor: &[T], x: &mut [[T; K]]) {
    match symbolic {
        Symbolic::Simplicial(symbolic) => {
            for (column, span) in symbolic.col_ptr().windows(2).enumerate().rev() {
                let (start, end) = (span[0] as usize, span[1] as usize);
                let mut sum = x[column];
                // From the bottom up, so that the entry that was solved last is needed last.
                for (&row, &value) in
                    symbolic.row_idx()[start + 1..end].iter().zip(&factor[start + 1..end]).rev()
                {
                    subtract(&mut sum, value.conjugate(), x[row as usize]);
                }
                x[column] = divide(sum, factor[start]);
            }
        }
        Symbolic::Supernodal(symbolic) => {
            let mut dense = Vec::new();
            for index in (0..symbolic.n_supernodes()).rev() {
                let panel = Panel::new(symbolic, factor, index);
                dense.clear();
                dense.extend_from_slice(&x[panel.first..][..panel.width]);
                dense.extend(panel.below.iter().map(|&row| x[row as usize]));
                for first in (0..panel.width.div_ceil(3)).rev().map(|group| 3 * group) {
                    match panel.width - first {
                        1 => panel.backward::<1, K>(first, &mut dense),
                        2 => panel.backward::<2, K>(first, &mut dense),
                        _ => panel.backward::<3, K>(first, &mut dense),
                    }
                }
                x[panel.first..][..panel.width].copy_from_slice(&dense[..panel.width]);
            }
        }
    }
}
