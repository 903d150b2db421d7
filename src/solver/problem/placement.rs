//! Between the user's [`Values`] and a `Y` with `d` columns, in which each component floats freely.

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::Problem;
use super::layout::{Kind, Node};
use crate::graph::{Graph, Point, Pose, Values};
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::algebra::sets::Sets;
use crate::solver::solution::Components;

/// `values` as a `Y`, but for poses that have been chained on since. The directions are left for [`PointSolver::complete`](crate::solver::local::points::PointSolver::complete).
pub(in crate::solver) fn embed<T: Scalar>(problem: &Problem<T>, values: &Values) -> Tall<T> {
    let (layout, numbering) = (&problem.layout, problem.layout.numbering);
    let mut y = Tall::zeros(layout.row_count(), T::BASE);
    let mut write =
        |row: usize, vector: Point| y.row_mut(row).copy_from_slice(&T::from_vector(vector)[..T::BASE]);
    let local = |point: Point| (Vector3::from(point) - Vector3::from(layout.origin)).into();
    for (index, pose) in values.poses.iter().take(numbering.landmarks).enumerate() {
        write(layout.node(index).row() + T::BASE, local(pose.position()));
    }
    for (index, &point) in values.landmarks.iter().enumerate() {
        write(layout.node(numbering.landmarks + index).row(), local(point));
    }
    for (index, &bearing) in values.bearings.iter().enumerate() {
        write(layout.node(numbering.bearings + index).row(), bearing);
    }
    layout
        .nodes
        .iter()
        .filter(|node| node.kind == Kind::Direction)
        .for_each(|node| write(node.row(), [1.0, 0.0, 0.0]));
    for (variable, pose) in values
        .poses
        .iter()
        .take(numbering.landmarks)
        .enumerate()
        .chain([(numbering.world, &Pose::identity())])
    {
        T::write_rotation(pose, y.rows_mut(layout.node(variable).row(), T::BASE));
    }
    y
}

/// The variables that place the map: the world where it has a say, and else the first that can.
pub(in crate::solver) struct Anchors {
    /// For each component, the pose that fixes its rotation.
    pub turns: Vec<Option<usize>>,
    /// For each set of points, the one that fixes its position.
    pub shifts: Vec<Option<usize>>,
    /// Where the world leaves the map free to turn about one axis, as gravity or two fixed points do: that axis, and
    /// the pose that fixes the turn about it.
    pub spin: Option<(Vector3<f64>, usize)>,
}

impl Anchors {
    pub fn of<T: Scalar>(problem: &Problem<T>) -> Self {
        let numbering = problem.layout.numbering;
        let mut anchors = Self {
            turns: vec![None; problem.components.count],
            shifts: vec![None; problem.point_sets.count],
            spin: None,
        };
        for variable in [numbering.world].into_iter().chain(0..numbering.bearings) {
            let place = problem.layout.place(variable);
            anchors.shifts[problem.point_sets.of(place)].get_or_insert(variable);
            if problem.is_oriented(place) {
                anchors.turns[problem.components.of(place)].get_or_insert(variable);
            }
        }
        let world = problem.layout.place(numbering.world);
        let is_tied = |&pose: &usize| {
            let place = problem.layout.place(pose);
            problem.is_oriented(place) && problem.components.of(place) == problem.components.of(world)
        };
        anchors.spin = problem
            .stiffness()
            .only_axis(world)
            .and_then(|axis| Some((axis, (0..numbering.landmarks).find(is_tied)?)));
        anchors
    }
}

/// The values of `y` in the map frame, where each of the [`Anchors`] has its initial value.
pub(in crate::solver) fn extract<T: Scalar>(problem: &Problem<T>, graph: &Graph, y: &Tall<T>) -> Values {
    let (layout, numbering) = (&problem.layout, problem.layout.numbering);
    let rotation = |node: Node| T::read_rotation(y.rows(node.row(), T::BASE));
    let point = |node: Node| Vector3::from(T::to_vector(y.row(node.row() + node.kind.stiefel_rows::<T>())));
    let home = |variable: usize| {
        let at = |point: Point| Pose(point.into());
        match variable {
            _ if variable == numbering.world => at(layout.origin),
            _ if variable < numbering.landmarks => graph.poses[variable].initial.unwrap_or_default(),
            _ => at(graph.landmarks[variable - numbering.landmarks].initial.unwrap_or_default()),
        }
    };

    let anchors = Anchors::of(problem);
    let turn_of = |variable: usize| home(variable) * rotation(layout.node(variable)).inverse();
    let mut turns: Vec<Option<Pose>> = anchors.turns.iter().map(|anchor| anchor.map(turn_of)).collect();
    if let Some((axis, pose)) = anchors.spin
        && let Some(turn) = &mut turns[problem.components.of(layout.place(pose))]
    {
        // The part of the way to the pose's initial rotation that is a turn about the axis.
        let way = (turn_of(pose) * turn.inverse()).0.rotation;
        let twist = Quaternion::from_parts(way.w, axis * axis.dot(&way.imag()));
        turn.0.rotation = UnitQuaternion::try_new(twist, 1e-9).unwrap_or_default() * turn.0.rotation;
    }
    let turn = |variable: usize| turns[problem.components.of(layout.place(variable))].unwrap_or_default();
    // Where the anchor of each set of points is, in the map and in `y`.
    let place = |variable: usize| (home(variable).0.translation.vector, point(layout.node(variable)));
    let shifts: Vec<_> = anchors.shifts.iter().map(|anchor| anchor.map(place).unwrap_or_default()).collect();
    let position = |variable: usize| {
        let (in_map, in_y) = &shifts[problem.point_sets.of(layout.place(variable))];
        in_map + turn(variable).0.rotation * (point(layout.node(variable)) - in_y)
    };
    let pose = |variable: usize| {
        let oriented = problem.is_oriented(layout.place(variable));
        let mut pose =
            if oriented { turn(variable) * rotation(layout.node(variable)) } else { home(variable) };
        pose.0.translation.vector = position(variable);
        pose
    };
    let bearing = |variable: usize| turn(variable).rotate(T::to_vector(y.row(layout.node(variable).row())));
    Values {
        poses: problem.threads.map(problem.pass_cycles(), 0..numbering.landmarks, pose),
        landmarks: (numbering.landmarks..numbering.bearings)
            .map(|variable| position(variable).into())
            .collect(),
        bearings: (numbering.bearings..numbering.world).map(bearing).collect(),
    }
}

/// The connected parts as the user sees them: a fixed variable is part of the world.
pub(in crate::solver) fn components<T: Scalar>(problem: &Problem<T>, graph: &Graph) -> Components {
    let numbering = problem.layout.numbering;
    let (mut sets, mut firsts) = (Sets::new(numbering.world + 1), vec![None; problem.components.count]);
    for variable in 0..=numbering.world {
        sets.join([
            variable,
            *firsts[problem.components.of(problem.layout.place(variable))].get_or_insert(variable),
        ]);
    }
    let fixed = numbering.fixed_flags(graph).enumerate().filter(|(_, fixed)| *fixed);
    sets.join(fixed.map(|(variable, _)| variable).chain([numbering.world]));
    let parts = sets.into_partition();
    let labels =
        |variables: std::ops::Range<usize>| variables.map(|variable| parts.of(variable) as u32).collect();
    Components {
        count: (0..numbering.bearings).map(|variable| parts.of(variable) + 1).max().unwrap_or(0),
        of_pose: labels(0..numbering.landmarks),
        of_landmark: labels(numbering.landmarks..numbering.bearings),
    }
}
