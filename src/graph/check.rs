//! A test that users run on their own factor.

use nalgebra::Vector3;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Dimension, Factor, Graph, GraphError, Point, Pose, Rows, Values};

/// What [`check_factor`] found.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FactorFault {
    /// The rows break a law of [`Factor`].
    #[error(transparent)]
    Refused(#[from] GraphError),
    /// Two calls of [`Factor::rows`] gave different rows.
    #[error("the factor gives different rows each time it is asked")]
    Unrepeatable,
    /// The rows do not express the formula.
    #[error("the rows cost {rows} where the formula gives {formula}")]
    WrongCost {
        /// The cost of the rows.
        rows: f64,
        /// The cost by the caller's formula.
        formula: f64,
        /// Where they differ.
        values: Values,
    },
}

/// Checks that `factor` obeys the laws of [`Factor`] on the variables of `graph`, and that its rows cost
/// what `formula` says at seeded random values, far from zero residual, on scales from 0.1 m to 100 m.
///
/// There are no derivatives to check: cfgo derives them from the rows.
///
/// ```
/// use cfgo::graph::check_factor;
/// use cfgo::{Dimension, Graph, Noise, Range};
///
/// let mut graph = Graph::new(Dimension::Planar);
/// let (a, b) = (graph.landmark("a"), graph.landmark("b"));
/// check_factor(&graph, &Range::new(a, b, 5.0, Noise::sigma(0.5)), |values| {
///     let (a, b) = (values.landmark(a).unwrap(), values.landmark(b).unwrap());
///     (((a[0] - b[0]).hypot(a[1] - b[1]) - 5.0) / 0.5).powi(2)
/// })?;
/// # Ok::<(), cfgo::graph::FactorFault>(())
/// ```
///
/// # Errors
/// The first fault found.
pub fn check_factor(
    graph: &Graph,
    factor: &impl Factor,
    formula: impl Fn(&Values) -> f64,
) -> Result<(), FactorFault> {
    let (mut rows, mut again) = (Rows::new(graph.dimension()), Rows::new(graph.dimension()));
    rows.load(factor);
    rows.validate(graph.variable_counts())?;
    again.load(factor);
    if rows != again {
        return Err(FactorFault::Unrepeatable);
    }
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for scale in [0.1, 1.0, 10.0, 100.0].into_iter().cycle().take(32) {
        let values = graph.random_values(&mut random, scale);
        let (cost, expected) = (rows.cost(&values).ok_or(GraphError::UnknownKey)?, formula(&values));
        if !expected.is_finite() || (cost - expected).abs() > 1e-8 * cost.max(expected) {
            return Err(FactorFault::WrongCost { rows: cost, formula: expected, values });
        }
    }
    Ok(())
}

impl Graph {
    /// Uniform rotations and bearings, and Gaussian positions with the standard deviation `scale`.
    pub(crate) fn random_values(&self, random: &mut impl Rng, scale: f64) -> Values {
        let planar = self.dimension() == Dimension::Planar;
        let mut point = || -> Point {
            std::array::from_fn(|axis| if planar && axis == 2 { 0.0 } else { random.sample(StandardNormal) })
        };
        let mut values = Values::default();
        for _ in 0..self.pose_count() {
            let (position, [x, y, z], [w, ..]) = (point().map(|x| x * scale), point(), point());
            let quaternion = if planar { [0.0, 0.0, x, y] } else { [x, y, z, w] };
            values.poses.push(Pose::spatial(position, quaternion).unwrap_or_default());
        }
        values.landmarks = self.landmarks.iter().map(|_| point().map(|x| x * scale)).collect();
        values.bearings = self.bearings.iter().map(|_| Vector3::from(point()).normalize().into()).collect();
        values
    }
}
