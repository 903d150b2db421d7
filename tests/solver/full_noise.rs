//! Full information matrices: the cost is the stated one, and the bound is never false.

use std::f64::consts::{FRAC_PI_2, PI};

use cfgo::graph::{Factor, GraphError, LandmarkKey, Point, PoseKey, Rows, check_factor};
use cfgo::solver::{Init, Marginals, descend};
use cfgo::{
    Between, Dimension, Graph, Options, PointInformation, PointPrior, Pose, PoseInformation, PoseNoise,
    PosePrior, Sighting, Status, Values, solve,
};

use crate::cases::{Case, Disguise, Matrices, PLAIN, Sampler};
use crate::{assert_close, distance, options};

const BOTH: [Dimension; 2] = [Dimension::Planar, Dimension::Spatial];

fn form<const N: usize>(matrix: [[f64; N]; N], e: [f64; N]) -> f64 {
    (0..N).flat_map(|a| (0..N).map(move |b| e[a] * matrix[a][b] * e[b])).sum()
}

fn diagonal<const N: usize>(entries: [f64; N]) -> [[f64; N]; N] {
    std::array::from_fn(|a| std::array::from_fn(|b| if a == b { entries[a] } else { 0.0 }))
}

/// The error `e` of a pose that should be the identity, its `1 - cos a`, and its axis `u`.
fn error(pose: Pose) -> ([f64; 6], f64, Point) {
    let ([x, y, z], [qx, qy, qz, w]) = (pose.position(), pose.quaternion());
    let sine = distance([qx, qy, qz], [0.0; 3]);
    ([x, y, z, 2.0 * w * qx, 2.0 * w * qy, 2.0 * w * qz], 2.0 * sine * sine, [qx, qy, qz].map(|q| q / sine))
}

fn cost_of(
    dimension: Dimension,
    pose: Pose,
    factor: impl FnOnce(PoseKey) -> cfgo::graph::Full<PosePrior>,
) -> f64 {
    let mut graph = Graph::new(dimension);
    let key = graph.pose("x");
    graph.set_initial_pose(key, pose).unwrap();
    graph.add(factor(key)).unwrap();
    graph.cost(&graph.initial_values()).unwrap()
}

#[test]
fn a_planar_pose_costs_its_formula_through_any_sensors() {
    for seed in 0..20 {
        let (mut graph, mut random) = (Graph::new(Dimension::Planar), Sampler::new(seed, Dimension::Planar));
        let ([a, b], matrix) =
            (["a", "b"].map(|id| graph.pose(id)), random.information::<6>(seed as usize % 6 + 1));
        let [measured, near, far] = [(); 3].map(|()| random.pose(2.0, 2.0));
        let factor =
            Between::full(a, b, measured, PoseInformation::new(matrix).unwrap()).with_sensors(near, far);
        let formula = |values: &Values| {
            let [a, b] = [a, b].map(|key| values.pose(key).unwrap());
            let (e, versine, _) = error((a * near * measured).inverse() * b * far);
            form(matrix, e) + matrix[5][5] * versine * versine
        };
        check_factor(&graph, &factor, formula).unwrap();
    }
}

#[test]
fn a_spatial_pose_costs_its_chi_square_and_a_quartic_between_the_stated_limits() {
    for seed in 0..60 {
        let mut random = Sampler::new(seed, Dimension::Spatial);
        let matrix = random.information::<6>(seed as usize % 6 + 1);
        let [measured, sensor, pose] = [(); 3].map(|()| random.pose(2.0, 2.0));
        let information = PoseInformation::new(matrix).unwrap();
        let cost = cost_of(Dimension::Spatial, pose, |key| {
            PosePrior::full(key, measured, information).with_sensor(sensor)
        });
        let (e, versine, [x, y, z]) = error(measured.inverse() * pose * sensor);
        let quartic = (cost - form(matrix, e)) / (versine * versine);
        assert!(
            (-1e-7..form(matrix, [0.0, 0.0, 0.0, x, y, z]) + 1e-7).contains(&quartic),
            "seed {seed}: {quartic}"
        );
    }
}

#[test]
fn a_tilt_costs_the_same_at_any_error_of_a_free_yaw() {
    let gravity = PoseInformation::new(diagonal([0.0, 0.0, 0.0, 100.0, 100.0, 0.0])).unwrap();
    for tilt in [0.1, FRAC_PI_2, PI] {
        let tilted = Pose::spatial([0.0; 3], [(tilt / 2.0).sin(), 0.0, 0.0, (tilt / 2.0).cos()]).unwrap();
        for yaw in [0.0, FRAC_PI_2, PI] {
            let pose = Pose::planar(0.0, 0.0, yaw) * tilted;
            let cost =
                cost_of(Dimension::Spatial, pose, |key| PosePrior::full(key, Pose::identity(), gravity));
            assert_close(cost, 200.0 * (1.0 - tilt.cos()), 1e-9);
        }
    }
}

#[test]
fn an_isotropic_matrix_is_the_isotropic_factor() {
    for dimension in BOTH {
        let (mut full, measured) = (Graph::new(dimension), Pose::planar(1.0, 2.0, 0.3));
        let [a, b] = ["a", "b"].map(|id| full.pose(id));
        let mut plain = full.clone();
        let information = PoseInformation::new(diagonal([4.0, 4.0, 4.0, 18.0, 18.0, 18.0])).unwrap();
        full.add(Between::full(a, b, measured, information)).unwrap();
        plain.add(Between::new(a, b, measured, PoseNoise::from_weights(4.0, 9.0))).unwrap();
        assert_eq!(full, plain);
    }
}

#[test]
fn unsound_matrices_are_refused_with_their_cause() {
    assert_eq!(PointInformation::planar([[1.0, 2.0], [2.0, 1.0]]), Err(GraphError::Indefinite));
    assert_eq!(PointInformation::planar([[1.0, 0.0], [0.0, -1.0]]), Err(GraphError::Indefinite));
    assert_eq!(PointInformation::planar([[1.0, 0.5], [0.0, 1.0]]), Err(GraphError::Asymmetric));
    assert_eq!(PointInformation::planar([[1.0, 0.0], [0.0, f64::NAN]]), Err(GraphError::NotFinite));
    assert_eq!(
        PointInformation::from_planar_covariance([[1.0, 0.0], [0.0, 0.0]]),
        Err(GraphError::Indefinite)
    );
    let free = PointInformation::from_covariance(diagonal([0.25, 0.25, f64::INFINITY])).unwrap();
    assert_eq!(free.matrix(), diagonal([4.0, 4.0, 0.0]));
    let mut graph = Graph::new(Dimension::Planar);
    let (key, nothing) = (graph.pose("a"), PointInformation::new(diagonal([0.0, 0.0, 1.0])).unwrap());
    assert_eq!(graph.add(PointPrior::full(key, [0.0; 3], nothing)), Err(GraphError::Empty));
}

/// Two marks seen in one picture, whose errors go together.
struct Pair<const N: usize>(PoseKey, [(LandmarkKey, Point); 2], [[f64; N]; N]);

impl<const N: usize> Factor for Pair<N> {
    fn rows(&self, rows: &mut Rows) {
        for (mark, seen) in self.1 {
            rows.row(0.0).point(mark, 1.0).point(self.0.offset(seen), -1.0);
        }
        rows.information(Some(self.0), self.2);
    }
}

fn check_pair<const N: usize>(dimension: Dimension) {
    let (mut graph, mut random) = (Graph::new(dimension), Sampler::new(3, dimension));
    let (pose, marks) =
        (graph.pose("x"), ["a", "b"].map(|id| (graph.landmark(id), random.near([0.0; 3], 3.0))));
    for rank in 1..=N {
        let matrix = random.information::<N>(rank);
        let formula = |values: &Values, matrix| {
            let seen = |at: usize| {
                values.pose(pose).unwrap().inverse().transform(values.landmark(marks[at].0).unwrap())
            };
            form(
                matrix,
                std::array::from_fn(|at| seen(2 * at / N)[at % (N / 2)] - marks[2 * at / N].1[at % (N / 2)]),
            )
        };
        check_factor(&graph, &Pair(pose, marks, matrix), |values| formula(values, matrix)).unwrap();
        let uncorrelated = diagonal(std::array::from_fn(|at| matrix[at][at]));
        assert!(
            check_factor(&graph, &Pair(pose, marks, matrix), |values| formula(values, uncorrelated)).is_err()
        );
    }
    let misfit = graph.add(Pair(pose, marks, diagonal([1.0; 5])));
    assert_eq!(misfit, Err(GraphError::WrongInformation { size: 5, expected: N }));
}

#[test]
fn a_users_own_factor_carries_a_matrix() {
    check_pair::<4>(Dimension::Planar);
    check_pair::<6>(Dimension::Spatial);
}

/// A drive of 200 m under fixes that have no height, in a frame that the odometry knows nothing of.
#[test]
fn fixes_with_no_height_hold_x_and_y_and_are_bounded_tightly() {
    let (mut graph, mut random) = (Graph::new(Dimension::Spatial), Sampler::new(1, Dimension::Spatial));
    let (step, mut truth) = (Pose::planar(2.0, 0.0, 0.03), vec![Pose::planar(50.0, -20.0, 2.5)]);
    let level = PoseInformation::new(diagonal([0.0, 0.0, 0.0, 1e4, 1e4, 0.0])).unwrap();
    let fix = PointInformation::from_covariance(diagonal([0.04, 0.04, f64::INFINITY])).unwrap();
    for index in 0..100 {
        let [from, to] = [index, index + 1].map(|index| graph.pose(index.to_string()));
        graph
            .add(Between::new(from, to, step * random.pose(0.05, 0.01), PoseNoise::sigmas(0.05, 0.01)))
            .unwrap();
        graph.add(PosePrior::full(from, random.pose(0.0, 0.01), level)).unwrap();
        let [x, y, _] = random.near(truth[index].position(), 0.2);
        graph.add(PointPrior::full(from, [x, y, 0.0], fix)).unwrap();
        truth.push(truth[index] * step);
    }
    let solution = solve(&graph, &Options::default()).unwrap();
    let certificate = solution.certificate();
    assert!(
        certificate.status() != Status::Unverified && certificate.relative_gap() < 0.01,
        "{certificate:?}"
    );
    for ((key, _), truth) in graph.poses().zip(truth) {
        let [x, y, _] = solution.values().pose(key).unwrap().position();
        assert!(distance([x, y, 0.0], truth.position()) < 0.4);
    }
}

/// Only the bearings hold the mark. A spring on it in the proof would give a bound above the optimum, the more
/// readily the softer the measurements are.
#[test]
fn a_point_that_only_couplings_hold_gives_no_false_bound() {
    for (seed, dimension) in (0..8).zip(BOTH.into_iter().cycle()) {
        let (mut graph, mut random) = (Graph::new(dimension), Sampler::new(seed, dimension));
        let mark = graph.landmark("mark");
        for index in 0..4 {
            let [from, to] = [index, (index + 1) % 4].map(|index| graph.pose(index.to_string()));
            let step = Pose::planar(2.0, 0.0, FRAC_PI_2) * random.pose(0.1, 0.05);
            graph.add(Between::new(from, to, step, PoseNoise::sigmas(500.0, 500.0))).unwrap();
            let soft = random.information(dimension.axes() - 1).map(|row| row.map(|entry| 1e-6 * entry));
            let across = PointInformation::new(soft).unwrap();
            graph.add(Sighting::full(from, mark, random.near([0.0; 3], 3.0), across)).unwrap();
        }
        let run = |start: u64| {
            let limit = start.is_multiple_of(2).then_some(start as usize / 2);
            *solve(&graph, &options(|o| (o.init, o.seed, o.max_iterations) = (Init::Random, start, limit)))
                .unwrap()
                .certificate()
        };
        let all: Vec<_> = (0..7).map(run).collect();
        let lowest = all.iter().map(|certificate| certificate.objective()).fold(f64::INFINITY, f64::min);
        assert!(all.iter().all(|certificate| certificate.lower_bound() <= lowest), "seed {seed}: {all:?}");
    }
}

#[test]
fn the_estimate_is_no_worse_than_a_descent_from_the_isotropic_optimum() {
    for seed in 16..32 {
        let case = Case::new(seed);
        let [full, isotropic] =
            [Matrices::Full, Matrices::Averaged].map(|matrices| case.graph(Disguise { matrices, ..PLAIN }));
        let start = solve(&isotropic, &Options::default()).unwrap();
        let local = descend(&full, start.values(), &Options::default()).unwrap().certificate().objective();
        let found = solve(&full, &Options::default()).unwrap().certificate().objective();
        assert!(found <= local * (1.0 + 1e-5), "case {seed}: {found} against {local}");
    }
}

#[test]
fn the_marginal_of_a_lone_measurement_is_its_covariance_in_the_map_frame() {
    let mut graph = Graph::new(Dimension::Planar);
    let (pose, covariance) = (graph.pose("x"), [[4.0, 0.5, 0.1], [0.5, 1.0, -0.05], [0.1, -0.05, 0.04]]);
    let information = PoseInformation::from_planar_covariance(covariance).unwrap();
    graph.add(PosePrior::full(pose, Pose::planar(3.0, 1.0, FRAC_PI_2), information)).unwrap();
    let marginal =
        Marginals::new(&graph, &solve(&graph, &Options::default()).unwrap()).unwrap().pose(pose).unwrap();
    for (a, b, expected) in [(0, 0, 1.0), (1, 1, 4.0), (0, 1, -0.5), (0, 5, 0.05), (1, 5, 0.1), (5, 5, 0.04)]
    {
        assert_close(marginal[a][b], expected, 1e-6);
    }
}

#[test]
fn the_gate_counts_the_axes_that_were_measured() {
    // A cost of 12.25 is beyond the gate of one degree of freedom, and within that of two.
    for (across, rejected) in [(0.0, 1), (1.0, 0)] {
        let mut graph = Graph::new(Dimension::Planar);
        let (pose, mark) = (graph.pose("x"), graph.landmark("mark"));
        graph.fix_pose(pose, Pose::identity()).unwrap();
        graph.add_trusted(PointPrior::new(mark, [5.0, 0.0, 0.0], cfgo::Noise::sigma(1e-3))).unwrap();
        let information = PointInformation::planar([[100.0, 0.0], [0.0, across]]).unwrap();
        graph.add(Sighting::full(pose, mark, [5.35, 0.0, 0.0], information)).unwrap();
        assert_eq!(solve(&graph, &options(|o| o.reject_outliers = true)).unwrap().rejected().len(), rejected);
    }
}

#[test]
fn a_stiff_axis_does_not_pass_the_cost_on_a_soft_one_off_as_rounding() {
    let mut graph = Graph::new(Dimension::Planar);
    let [a, b] = ["a", "b"].map(|id| graph.pose(id));
    graph.add(Between::new(a, b, Pose::planar(1.0, 0.0, 0.0), PoseNoise::sigmas(1e-6, 1e-6))).unwrap();
    let along = PoseInformation::planar(diagonal([1.0, 0.0, 1e12])).unwrap();
    for (key, x) in [(a, 0.0), (b, 0.5)] {
        graph.add(PosePrior::full(key, Pose::planar(x, 0.0, 0.0), along)).unwrap();
    }
    let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
    assert_close(certificate.objective(), 0.125, 1e-3);
    assert_close(certificate.relative_gap(), 1.0 - certificate.lower_bound() / certificate.objective(), 1e-6);
}

#[test]
fn gravity_alone_leaves_position_and_heading_to_the_first_pose() {
    let mut graph = Graph::new(Dimension::Spatial);
    let along = |a: f64| {
        let tilted =
            Pose::spatial([4.0 * a.cos(), 4.0 * a.sin(), 0.0], [0.05, 0.1 * a.cos(), 0.0, 1.0]).unwrap();
        tilted * Pose::planar(0.0, 0.0, a + 1.5)
    };
    let truth: Vec<Pose> = (0..40).map(|index| along(0.45 * f64::from(index))).collect();
    let keys: Vec<_> = (0..40).map(|index| graph.pose(index.to_string())).collect();
    graph.set_initial_pose(keys[0], truth[0]).unwrap();
    for index in 0..40 {
        let up = truth[index].inverse().rotate([0.0, 0.0, 1.0]);
        let entry = |a: usize, b: usize| {
            if a.min(b) < 3 { 0.0 } else { 1e3 * (f64::from(a == b) - up[a - 3] * up[b - 3]) }
        };
        let level =
            PoseInformation::new(std::array::from_fn(|a| std::array::from_fn(|b| entry(a, b)))).unwrap();
        graph.add(PosePrior::full(keys[index], Pose::planar(0.0, 0.0, 2.5) * truth[index], level)).unwrap();
        if index > 0 {
            let step = truth[index - 1].inverse() * truth[index];
            graph
                .add(Between::new(keys[index - 1], keys[index], step, PoseNoise::sigmas(0.05, 0.02)))
                .unwrap();
        }
    }
    let solution = solve(&graph, &Options::default()).unwrap();
    assert!(distance(solution.values().pose(keys[20]).unwrap().position(), truth[20].position()) < 1e-5);
    assert!(Marginals::new(&graph, &solution).unwrap().pose(keys[20]).is_some());
}
