//! Which entries of a node's `C` each coordinate sets.

use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::layout::Kind;

/// Calls `visit(coordinate, row, column, unit)` for each entry of `C` that a coordinate sets to `unit`, and
/// returns the number of coordinates. A rotation within the Stiefel corner sets two entries.
#[inline(always)]
pub(super) fn for_each_entry<T: Scalar>(
    kind: Kind,
    columns: usize,
    mut visit: impl FnMut(usize, usize, usize, Unit),
) -> usize {
    let (stiefel, mut coordinate) = (kind.stiefel_rows::<T>(), 0);
    for row in 0..kind.rows::<T>() {
        for column in if row < stiefel { row } else { 0 }..columns {
            if row >= stiefel || column != row {
                visit(coordinate, row, column, Unit::One);
                if row < stiefel && column < stiefel {
                    visit(coordinate, column, row, Unit::MinusOne);
                }
                coordinate += 1;
            }
            if T::PARTS == 2 {
                visit(coordinate, row, column, Unit::I);
                coordinate += 1;
            }
        }
    }
    coordinate
}

#[derive(Clone, Copy)]
pub(super) enum Unit {
    One,
    MinusOne,
    I,
}

impl Unit {
    #[inline(always)]
    pub fn times<T: Scalar>(self, value: T) -> T {
        match self {
            Unit::One => value,
            Unit::MinusOne => -value,
            Unit::I => T::from_parts(-value.imaginary(), value.real()),
        }
    }

    /// `Re(conj(unit) value)`.
    #[inline(always)]
    pub fn share<T: Scalar>(self, value: T) -> f64 {
        match self {
            Unit::One => value.real(),
            Unit::MinusOne => -value.real(),
            Unit::I => value.imaginary(),
        }
    }
}

/// Evaluates `$body` with `$kind` known at compile time.
macro_rules! with_kind {
    ($value:expr, $kind:ident, $body:expr) => {
        match $value {
            Kind::Pose => {
                let $kind = Kind::Pose;
                $body
            }
            Kind::Landmark => {
                let $kind = Kind::Landmark;
                $body
            }
            Kind::Bearing | Kind::Direction => {
                let $kind = Kind::Bearing;
                $body
            }
        }
    };
}
pub(super) use with_kind;

/// The number of coordinates of a node. Those of its point come last.
#[inline(always)]
pub(in crate::solver) fn dimension<T: Scalar>(kind: Kind, columns: usize) -> usize {
    let stiefel = kind.stiefel_rows::<T>();
    let constraints = if T::PARTS == 2 { stiefel } else { stiefel * (stiefel + 1) / 2 };
    kind.rows::<T>() * columns * T::PARTS - constraints
}
