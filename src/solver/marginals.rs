//! Marginal covariances, from the sparse factor of the Gauss-Newton matrix at `p = d`.

use nalgebra::{DMatrix, Matrix3, SMatrix, Vector3, Vector6};

use super::algebra::scalar::{Scalar, Tall, c64};
use super::algebra::sets::Partition;
use super::local::hessian::{TangentBlocks, factorise_semidefinite, stiffen};
use super::local::tangent::{Frames, dimension};
use super::problem::Problem;
use super::problem::layout::{Kind, Numbering};
use super::problem::placement::{Anchors, embed};
use super::problem::variables_of;
use super::sparse::{Block, Cholesky, Pattern};
use super::work::Work;
use super::{Budget, Options, Solution, SolveError};
use crate::graph::{Dimension, Graph, LandmarkKey, Linearised, PoseKey, Rows, Values, Variable};

/// How much stiffer than its own diagonal entry the spring is that holds an anchor.
const ANCHOR_STIFFNESS: f64 = 1e14;
/// The same for a spring about a slanted axis, whose rounding would swamp the other axes.
const SPIN_STIFFNESS: f64 = 1e6;
/// A variable is undetermined where its variance is this many times that with all its neighbours held.
const UNDETERMINED: f64 = 1e9;

/// A small motion of a variable, in the map frame: a shift, then a turn about the map's axes.
type Motion = Vector6<f64>;

/// The marginal covariances of the variables of a solved graph.
///
/// They are those of the objective's own noise model, linearised at the estimate, over the factors that were
/// kept, and relative to what places the map: the world, or else the first pose of each connected part, whose
/// covariance is zero. Being local, they know nothing of a second minimum, such as the mirror image of a beacon.
///
/// Making this costs about one factorisation. A query is one sparse substitution; no inverse is formed.
pub struct Marginals {
    factor: Cholesky<f64>,
    numbering: Numbering,
    node_of_variable: Vec<usize>,
    components: Partition,
    fixed: Vec<bool>,
    /// For each pose, whether the world gives it a position, and whether a heading.
    holds: Vec<[bool; 2]>,
    /// What each tangent coordinate does to its variable.
    motions: Vec<Motion>,
    /// Each coordinate's diagonal entry, before anything was anchored.
    stiffness: Vec<f64>,
}

impl Marginals {
    /// The marginals of `graph` at `solution`.
    ///
    /// # Errors
    /// The solution is not of this graph, or the factor cannot be computed.
    pub fn new(graph: &Graph, solution: &Solution) -> Result<Self, SolveError> {
        let (values, work) = (solution.values(), &mut Work::new(&Options::default(), Budget::default()));
        match graph.dimension() {
            Dimension::Planar => {
                Self::at(&Problem::<c64>::of_solution(graph, solution)?, graph, values, work)
            }
            Dimension::Spatial => {
                Self::at(&Problem::<f64>::of_solution(graph, solution)?, graph, values, work)
            }
        }
    }

    pub(super) fn at<T: Scalar>(
        problem: &Problem<T>,
        graph: &Graph,
        values: &Values,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let mut y = embed(problem, values);
        problem.aim_directions(&mut y);
        let iterate = problem.evaluate(y);
        let frames = Frames::new(problem.nodes(), &iterate.y);
        let size = |node: usize| dimension::<T>(problem.nodes()[node].kind, T::BASE);
        let mut factor = Cholesky::new(&problem.structure, size);
        let blocks = TangentBlocks::new(problem, (&iterate, &frames), 0.0, &|_, _, _| 0.0);
        let (layout, anchors) = (&problem.layout, Anchors::of(problem));
        let motions = motions(problem, &frames, &iterate.y, &factor);
        let spun = anchors
            .spin
            .map(|(axis, pose)| (axis, layout.place(pose), &motions[factor.span(layout.place(pose))]));
        let load = |block: Block, target: &mut [f64], stride: usize| {
            blocks.add(block, target, stride);
            if let Some((axis, _, motions)) = spun.filter(|spun| [block.row, block.column] == [spun.1; 2]) {
                let shares = || motions.iter().map(|motion| motion.fixed_rows::<3>(3).dot(&axis)).enumerate();
                let spring = SPIN_STIFFNESS * target.iter().copied().fold(0.0, f64::max);
                for (a, left) in shares() {
                    shares().for_each(|(b, right)| target[a * stride + b] += spring * (left * right));
                }
            }
        };

        let (mut stiffness, mut firsts) = (Vec::with_capacity(factor.size()), Vec::new());
        for node in 0..layout.nodes.len() {
            let mut block = [0.0; 36];
            load(Pattern::diagonal(node), &mut block, 6);
            firsts.push(stiffness.len());
            stiffness.extend((0..size(node)).map(|local| block[7 * local]));
        }
        let mut diagonal = stiffness.clone();
        let axes = T::BASE * T::PARTS;
        let turns = anchors.turns.iter().flatten().map(|&variable| (variable, true));
        for (variable, is_turn) in
            turns.chain(anchors.shifts.iter().flatten().map(|&variable| (variable, false)))
        {
            let (node, size) = (layout.place(variable), factor.span(layout.place(variable)).len());
            let hardest = stiffness[factor.span(node)].iter().copied().fold(0.0, f64::max);
            for local in if is_turn { 0..size - axes } else { size - axes..size } {
                diagonal[firsts[node] + local] += ANCHOR_STIFFNESS * hardest;
            }
        }
        factorise_semidefinite(|share| {
            diagonal.iter_mut().for_each(|entry| stiffen(entry, share.max(4.0 * f64::EPSILON)));
            let fill = |block: Block, target: &mut [f64], stride: usize| {
                load(block, target, stride);
                for local in (0..size(block.row)).filter(|_| block.row == block.column) {
                    target[local * stride + local] = diagonal[firsts[block.row] + local];
                }
            };
            factor.factorise(&problem.pattern, &fill, work)
        })?;
        let world = Some(layout.numbering.world);
        let spins = anchors.spin.is_some_and(|(axis, _)| axis.z.abs() > axis.xy().norm());
        let hold = |pose: usize| {
            let place = layout.place(pose);
            let is_turned = anchors.turns[problem.components.of(place)] == world && !spins;
            [anchors.shifts[problem.point_sets.of(place)] == world, is_turned]
        };
        Ok(Self {
            holds: (0..layout.numbering.landmarks).map(hold).collect(),
            motions,
            factor,
            numbering: layout.numbering,
            node_of_variable: (0..=layout.numbering.world).map(|variable| layout.place(variable)).collect(),
            components: problem.components.clone(),
            fixed: layout.numbering.fixed_flags(graph).collect(),
            stiffness,
        })
    }

    /// The covariance of a pose's `x, y, z` and of its rotation about the map's axes, which is the order and
    /// convention of ROS. In a planar graph the rows of `z`, roll and pitch are zero.
    /// `None` if the data does not determine the pose.
    pub fn pose(&self, key: PoseKey) -> Option<[[f64; 6]; 6]> {
        (key.index() < self.numbering.landmarks).then(|| self.covariance(key.index()))?.map(Into::into)
    }

    /// The covariance of a landmark in the map frame. `None` if the data does not determine it.
    pub fn landmark(&self, key: LandmarkKey) -> Option<[[f64; 3]; 3]> {
        let variable = self.numbering.landmarks + key.index();
        let covariance = (variable < self.numbering.bearings).then(|| self.covariance(variable))??;
        Some(Matrix3::from(covariance.fixed_view::<3, 3>(0, 0)).into())
    }

    /// Whether the world gives a pose its position, and whether its heading. If not, an anchor does.
    pub(crate) fn hold(&self, key: PoseKey) -> [bool; 2] {
        self.holds[key.index()]
    }

    /// The covariance of a pose and of some landmarks together: six rows as in [`Marginals::pose`], and three for each.
    pub(crate) fn together(&self, pose: PoseKey, landmarks: &[LandmarkKey]) -> DMatrix<f64> {
        let variables = landmarks.iter().map(|&key| (Variable::Landmark(key), 3));
        let rows = |(variable, count)| (0..count).map(move |axis| (variable, Motion::ith(axis, 1.0)));
        let rows = [(Variable::Pose(pose), 6)].into_iter().chain(variables).flat_map(rows);
        self.joint(
            &rows.map(|(variable, axis)| self.in_coordinates(variable, axis).collect()).collect::<Vec<_>>(),
        )
    }

    fn covariance(&self, variable: usize) -> Option<SMatrix<f64, 6, 6>> {
        if self.fixed[variable] {
            return Some(SMatrix::zeros());
        }
        let span = self.factor.span(self.node_of_variable[variable]);
        let units: Vec<_> = span.clone().map(|coordinate| vec![(coordinate, 1.0)]).collect();
        let own = self.joint(&units);
        let determined =
            |(at, &stiffness): (usize, &f64)| stiffness > 0.0 && own[(at, at)] * stiffness < UNDETERMINED;
        let motions = &self.motions[span.clone()];
        self.stiffness[span].iter().enumerate().all(determined).then(|| {
            let pairs = (0..motions.len()).flat_map(|a| (0..motions.len()).map(move |b| (a, b)));
            pairs.map(|(a, b)| motions[a] * motions[b].transpose() * own[(a, b)]).sum()
        })
    }

    /// The covariance `(L^-1 P)^T (L^-1 P)` of some linear functions of the coordinates, each a sparse column of `P`.
    fn joint(&self, functions: &[Vec<(usize, f64)>]) -> DMatrix<f64> {
        let mut solved = Vec::new();
        for three in functions.chunks(3) {
            let mut x = vec![[0.0; 3]; self.factor.size()];
            for (column, function) in three.iter().enumerate() {
                function.iter().for_each(|&(coordinate, value)| x[coordinate][column] += value);
            }
            self.factor.forward(&mut x);
            solved.push(x);
        }
        let mut covariance = DMatrix::zeros(functions.len(), functions.len());
        for row in (0..self.factor.size()).filter(|&row| solved.iter().any(|x| x[row] != [0.0; 3])) {
            for a in 0..functions.len() {
                (0..functions.len()).for_each(|b| {
                    covariance[(a, b)] += solved[a / 3][row][a % 3] * solved[b / 3][row][b % 3]
                });
            }
        }
        covariance
    }

    /// To first order, what a factor adds to the optimum: `r^T (I + J C J^T)^-1 r` for one that is left out,
    /// and the same with a minus for one that `is_kept`. A large residual is cheap where the map is free to
    /// give way, and a small one is dear where the map has bent to it.
    pub(crate) fn price_of(&self, graph: &Graph, values: &Values, rows: &Rows, is_kept: bool) -> Option<f64> {
        let mut parts =
            variables_of(graph, rows).map(|variable| self.components.of(self.node_of_variable[variable]));
        if parts.next().is_some_and(|first| parts.any(|other| other != first)) {
            return Some(0.0);
        }
        let Linearised { residual, jacobians } = rows.linearise(values)?;
        let function = |row: usize| {
            let gradient = |jacobian: &DMatrix<f64>| Motion::from_fn(|axis, _| jacobian[(row, axis)]);
            jacobians
                .iter()
                .flat_map(|(variable, jacobian)| self.in_coordinates(*variable, gradient(jacobian)))
                .collect()
        };
        let leverage = self.joint(&(0..residual.len()).map(function).collect::<Vec<_>>());
        let identity = DMatrix::<f64>::identity(residual.len(), residual.len());
        // A factor that alone holds something has a leverage of one, and no residual.
        let spread = if is_kept { identity * (1.0 + 1e-6) - leverage } else { identity + leverage };
        Some(spread.cholesky().map_or(0.0, |factor| residual.dot(&factor.solve(&residual))))
    }

    /// The covariance of all variables times a vector, of which `gradients` are the parts that are not zero.
    pub(crate) fn solve(&self, gradients: &[(Variable, Motion)]) -> impl Fn(Variable) -> Motion + use<'_> {
        let mut x = vec![[0.0]; self.factor.size()];
        for &(variable, gradient) in gradients {
            self.in_coordinates(variable, gradient).for_each(|(coordinate, value)| x[coordinate][0] += value);
        }
        self.factor.solve_rows(x.as_flattened_mut(), 1);
        move |variable| self.coordinates(variable).map(|(coordinate, motion)| motion * x[coordinate][0]).sum()
    }

    /// How each coordinate changes a function that has this `gradient` in a variable's motion.
    fn in_coordinates(&self, variable: Variable, gradient: Motion) -> impl Iterator<Item = (usize, f64)> {
        self.coordinates(variable).map(move |(coordinate, motion)| (coordinate, motion.dot(&gradient)))
    }

    /// A variable's coordinates, each with what it does. A fixed variable has none.
    fn coordinates(&self, variable: Variable) -> impl Iterator<Item = (usize, Motion)> {
        let variable = self.numbering.of_variable(variable);
        let is_fixed = self.fixed.get(variable) == Some(&true);
        let span = if is_fixed { 0..0 } else { self.factor.span(self.node_of_variable[variable]) };
        span.map(|coordinate| {
            // Nothing holds a coordinate with no stiffness, though the factor has a 1 there.
            let freedom = if self.stiffness[coordinate] > 0.0 { 1.0 } else { UNDETERMINED.sqrt() };
            (coordinate, self.motions[coordinate] * freedom)
        })
    }
}

fn motion(shift: Vector3<f64>, turn: Vector3<f64>) -> Motion {
    Motion::from_iterator(shift.iter().chain(&turn).copied())
}

/// The [`Motion`] of every tangent coordinate at `y`. That of a unit vector is its change.
fn motions<T: Scalar>(
    problem: &Problem<T>,
    frames: &Frames<T>,
    y: &Tall<T>,
    factor: &Cholesky<f64>,
) -> Vec<Motion> {
    let (nodes, mut moved) = (problem.nodes(), y.clone());
    let mut motions = vec![Motion::zeros(); factor.size()];
    for local in 0..dimension::<T>(Kind::Pose, T::BASE) {
        let chosen =
            || (0..nodes.len()).filter_map(|node| Some((nodes[node], factor.span(node).nth(local)?)));
        let mut coordinates = vec![0.0; factor.size()];
        chosen().for_each(|(_, coordinate)| coordinates[coordinate] = 1.0);
        frames.expand(problem, &coordinates, &mut moved);
        for (node, coordinate) in chosen() {
            let vector = |matrix: &Tall<T>, a: usize| Vector3::from(T::to_vector(matrix.row(node.row() + a)));
            // A turn `w` moves each axis `r` by `w x r`, and `sum r x (w x r)` is `2 w` in space and `w` in the plane.
            let axes = if node.kind == Kind::Pose { T::BASE } else { 0 };
            let turn: Vector3<f64> = (0..axes).map(|a| vector(y, a).cross(&vector(&moved, a))).sum();
            motions[coordinate] = motion(vector(&moved, axes), turn * (T::PARTS as f64 / 2.0));
        }
    }
    motions
}
