//! How far each point can be from the estimate, in any map that fits about as well.

use std::fmt;
use std::sync::OnceLock;

use super::anchored::Anchored;
use super::expansion::Expansion;
use super::ranges::AmongBeacons;
use crate::graph::{Dimension, Graph, LandmarkKey, PoseKey};
use crate::solver::algebra::scalar::{Scalar, c64};
use crate::solver::problem::Problem;
use crate::solver::problem::placement::embed;
use crate::solver::work::Work;
use crate::solver::{Budget, Options, Solution, SolveError};

/// The 99% quantiles of chi-square with two and three degrees of freedom.
const PLANAR_EXCESS: f64 = 9.2104;
const SPATIAL_EXCESS: f64 = 11.3449;

/// The proven radius of each pose and landmark of a solved graph, in metres.
///
/// *Every* map that costs at most 9.21 more than the estimate (11.34 in 3D) has the point within its radius of where
/// the estimate has it. A covariance describes one basin of the cost, and this covers all of them. It is only as good
/// as the noise model, and even with the right one, about one point in a hundred can truly lie outside its radius.
///
/// It is measured in the map frame: from the world, or else from the first pose. There is no radius for what is not tied
/// to that frame, where the frame leaves a turn free, or where the proof does not hold.
///
/// Making this costs about one factorisation, and the first query of each point one sparse substitution.
///
/// ```
/// use cfgo::solver::Radii;
/// use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, solve};
///
/// let mut graph = Graph::new(Dimension::Planar);
/// let (dock, robot) = (graph.pose("dock"), graph.pose("robot"));
/// graph.add(Between::new(dock, robot, Pose::planar(1.0, 0.0, 0.0), PoseNoise::sigmas(0.1, 0.01)))?;
/// let radii = Radii::new(&graph, &solve(&graph, &Options::default())?)?;
/// assert!(radii.pose(robot).is_some_and(|metres| (0.30..0.31).contains(&metres)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Radii {
    /// The radius of a row of `Y`, where a proof holds.
    proof: Option<Box<dyn Fn(usize) -> f64 + Send + Sync>>,
    /// The poses, then the landmarks.
    points: Vec<Point>,
    poses: usize,
}

enum Point {
    /// It is fixed, or it defines the frame.
    Held,
    /// Its row of `Y`, and its radius once that has been asked for.
    Row(usize, OnceLock<f64>),
    Untied,
}

impl Radii {
    /// The radii of `graph` about `solution`, over the factors that were kept.
    ///
    /// # Errors
    /// The solution is not of this graph, or the factor does not fit in memory.
    pub fn new(graph: &Graph, solution: &Solution) -> Result<Self, SolveError> {
        let work = &mut Work::new(&Options::default(), Budget::default());
        match graph.dimension() {
            Dimension::Planar => Self::of::<c64>(graph, solution, PLANAR_EXCESS, work),
            Dimension::Spatial => Self::of::<f64>(graph, solution, SPATIAL_EXCESS, work),
        }
    }

    fn of<T: Scalar>(
        graph: &Graph,
        solution: &Solution,
        excess: f64,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let problem = Problem::<T>::of_solution(graph, solution)?;
        let expansion = Expansion::new(&problem, embed(&problem, solution.values()));
        let mut radii = Self { proof: None, points: points(&expansion, graph), poses: graph.pose_count() };
        if problem.can_spin() {
            return Ok(radii);
        }
        // The leashes hold only for the graph that was solved.
        let is_same = (expansion.cost - solution.certificate().objective()).abs() <= 1e-6 * expansion.cost;
        let leashes = solution.leashes.as_deref().filter(|leashes| is_same && leashes.fit(&problem));
        if let Some(proof) = AmongBeacons::prove(&expansion, excess, leashes, work) {
            radii.proof = Some(Box::new(move |row| proof.radius(row)));
        } else if let Some(proof) = Anchored::prove(&expansion, excess, work)? {
            radii.proof = Some(Box::new(move |row| proof.radius(row)));
        }
        Ok(radii)
    }

    /// The radius of a pose's position, if one is proven.
    pub fn pose(&self, key: PoseKey) -> Option<f64> {
        self.radius(self.points[..self.poses].get(key.index())?)
    }

    /// The radius of a landmark, if one is proven.
    pub fn landmark(&self, key: LandmarkKey) -> Option<f64> {
        self.radius(self.points[self.poses..].get(key.index())?)
    }

    /// The largest radius of any pose or landmark. `None` unless each has one. It queries them all.
    pub fn largest(&self) -> Option<f64> {
        self.points.iter().try_fold(0.0, |largest, point| Some(self.radius(point)?.max(largest)))
    }

    fn radius(&self, point: &Point) -> Option<f64> {
        match point {
            Point::Held => Some(0.0),
            Point::Row(row, known) => {
                let proof = self.proof.as_ref()?;
                Some(*known.get_or_init(|| proof(*row))).filter(|radius| radius.is_finite())
            }
            Point::Untied => None,
        }
    }
}

impl fmt::Debug for Radii {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Radii").field("is_proven", &self.proof.is_some()).finish_non_exhaustive()
    }
}

/// How each pose and landmark stands to the map frame.
fn points<T: Scalar>(expansion: &Expansion<'_, T>, graph: &Graph) -> Vec<Point> {
    let (problem, numbering) = (expansion.problem, expansion.problem.layout.numbering);
    let (layout, world) = (&problem.layout, problem.layout.place(numbering.world));
    let (gives_place, gives_turn) = (problem.is_placed(), problem.is_oriented(world));
    let origin = if gives_place { world } else { layout.place(0) };
    let is_framed = if gives_turn {
        problem.components.of(origin) == problem.components.of(world)
    } else {
        !gives_place && problem.is_oriented(origin)
    };
    let point = |(variable, is_fixed): (usize, bool)| {
        let is_tied =
            is_framed && problem.held_sets().of(layout.place(variable)) == problem.held_sets().of(origin);
        match layout.node(variable).point_row::<T>() {
            _ if is_fixed => Point::Held,
            Some(row) if is_tied && expansion.is_held[row] => Point::Held,
            Some(row) if is_tied => Point::Row(row, OnceLock::new()),
            _ => Point::Untied,
        }
    };
    numbering.fixed_flags(graph).enumerate().map(point).collect()
}
