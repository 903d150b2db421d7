//! Why a graph refuses a factor or a value.

/// The largest coordinate, distance or coefficient. With [`WEIGHT_RANGE`] it keeps every product finite.
pub(crate) const MAX_MAGNITUDE: f64 = 1e15;
/// The weights, other than zero, that a row may carry.
pub(crate) const WEIGHT_RANGE: std::ops::RangeInclusive<f64> = 1e-40..=1e40;

/// Why a graph refused a factor or a value. The graph is left as it was.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GraphError {
    /// NaN or infinity.
    #[error("a number is NaN or infinite")]
    NotFinite,
    /// A coordinate, distance or coefficient beyond 1e15.
    #[error("the number {0:e} is too large: the limit is 1e15")]
    TooLarge(f64),
    /// A quaternion with no direction.
    #[error("the quaternion is zero")]
    ZeroQuaternion,
    /// A weight that is negative, not finite, or outside 1e-40 to 1e40.
    #[error("the weight {0:e} is unusable: a variance must be positive, and between 1e-40 and 1e40")]
    BadWeight(f64),
    /// A distance below zero.
    #[error("the range {0} is negative")]
    NegativeRange(f64),
    /// Both ends of a measurement are one variable.
    #[error("the measurement joins a variable to itself")]
    SelfEdge,
    /// A height, roll or pitch in a planar graph.
    #[error("the value leaves the plane, but the graph is planar")]
    NotPlanar,
    /// A key that this graph did not hand out.
    #[error("the key belongs to another graph")]
    UnknownKey,
    /// A row whose value would change if the whole map were moved.
    #[error(
        "the coefficients of the points in row {row} sum to {sum}, not to zero: \
         measure an absolute position against `world_point`"
    )]
    NotTranslationInvariant {
        /// The row, from 0.
        row: usize,
        /// The sum of its point coefficients.
        sum: f64,
    },
    /// A row with two different directions from [`Rows::direction`](super::Rows::direction).
    #[error("row {0} has two free directions: use bearings of the graph for all but one")]
    TwoDirections(usize),
    /// An information matrix or a covariance that differs from its transpose.
    #[error("the matrix is not symmetric")]
    Asymmetric,
    /// An information matrix with a negative eigenvalue, or a covariance with one that is not positive.
    #[error("the matrix is indefinite, or is a covariance with no variance along some axis")]
    Indefinite,
    /// An information matrix that does not fit the rows before it, or a second one.
    #[error("a factor takes one information matrix, and its rows need one of size {expected}, not {size}")]
    WrongInformation {
        /// The size of the matrix.
        size: usize,
        /// The number of entries in the rows.
        expected: usize,
    },
    /// A row with both a direction and an information matrix.
    #[error("row {0} has a free direction, so its noise must be isotropic")]
    CoupledDirection(usize),
    /// A factor that gives no weight to anything.
    #[error("the factor has no row with a weight")]
    Empty,
}

pub(crate) fn check_numbers(numbers: &[f64]) -> Result<(), GraphError> {
    match numbers.iter().find(|number| !number.is_finite() || number.abs() > MAX_MAGNITUDE) {
        None => Ok(()),
        Some(&number) if number.is_finite() => Err(GraphError::TooLarge(number)),
        Some(_) => Err(GraphError::NotFinite),
    }
}
