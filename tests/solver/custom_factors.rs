//! Factors that cfgo does not ship are solved and certified like its own.

use cfgo::graph::{BearingKey, Factor, FactorFault, GraphError, Point, PoseKey, Rows, check_factor};
use cfgo::solver::Init;
use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Status, solve};

use crate::cases::Sampler;
use crate::{assert_close, distance, options};

/// North, which is the map's y axis, as a pose sees it.
struct Compass(PoseKey, Point);

impl Factor for Compass {
    fn rows(&self, rows: &mut Rows) {
        rows.row(400.0).rotated(self.0, self.1).world_vector([0.0, -1.0, 0.0]);
    }
}

/// The direction to something far away, which is itself unknown.
struct Star(PoseKey, BearingKey, Point);

impl Factor for Star {
    fn rows(&self, rows: &mut Rows) {
        rows.row(400.0).rotated(self.0, self.2).bearing(self.1, -1.0);
    }
}

/// One row: so many times each of three positions.
struct Combination([(PoseKey, f64); 3]);

impl Factor for Combination {
    fn rows(&self, rows: &mut Rows) {
        self.0.into_iter().fold(rows.row(1.0), |row, (pose, coefficient)| row.point(pose, coefficient));
    }
}

/// A drive with odometry whose heading drifts by about a radian, and the true poses.
fn drive(dimension: Dimension) -> (Graph, Vec<(PoseKey, Pose)>, Sampler) {
    let (mut graph, mut sampler) = (Graph::new(dimension), Sampler::new(1, dimension));
    let mut poses = vec![(graph.pose("0"), Pose::planar(0.0, 0.0, 1.0))];
    for index in 1..100 {
        let ((from, pose), to, step) =
            (poses[index - 1], graph.pose(index.to_string()), sampler.pose(1.0, 0.3));
        graph
            .add(Between::new(from, to, step * sampler.pose(0.05, 0.1), PoseNoise::sigmas(0.05, 0.1)))
            .unwrap();
        poses.push((to, pose * step));
    }
    (graph, poses, sampler)
}

#[test]
fn a_compass_is_certified_from_any_start_and_turns_the_map_north() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let (mut graph, poses, mut sampler) = drive(dimension);
        let north = |pose: Pose| pose.inverse().rotate([0.0, 1.0, 0.0]);
        for &(key, truth) in &poses {
            graph.add(Compass(key, north(truth * sampler.pose(0.0, 0.05)))).unwrap();
        }
        let chordal = solve(&graph, &Options::default()).unwrap();
        let random = |seed| solve(&graph, &options(|o| (o.init, o.seed) = (Init::Random, seed))).unwrap();
        for solution in (0..8).map(random).chain([chordal.clone()]) {
            assert_eq!(solution.certificate().status(), Status::Optimal, "{dimension:?}");
            assert_close(graph.cost(solution.values()).unwrap(), chordal.certificate().objective(), 1e-6);
            assert!(
                poses
                    .iter()
                    .all(|&(key, truth)| distance(north(solution.values().pose(key).unwrap()), north(truth))
                        < 0.25)
            );
        }
    }
}

#[test]
fn a_bearing_of_the_graph_is_estimated() {
    let (mut graph, poses, mut sampler) = drive(Dimension::Spatial);
    let (star, direction) = (graph.bearing("star"), [0.6, 0.0, 0.8]);
    graph.set_initial_pose(poses[0].0, poses[0].1).unwrap();
    for &(key, truth) in &poses {
        graph.add(Star(key, star, (truth * sampler.pose(0.0, 0.01)).inverse().rotate(direction))).unwrap();
    }
    let solution = solve(&graph, &Options::default()).unwrap();
    assert_eq!(solution.certificate().status(), Status::Optimal);
    assert!(distance(solution.values().bearing(star).unwrap(), direction) < 0.05);
}

#[test]
fn a_row_may_join_three_points_if_their_coefficients_sum_to_zero() {
    let (mut graph, poses, _) = drive(Dimension::Planar);
    let smooth = |last: f64| Combination([(poses[0].0, 1.0), (poses[5].0, -2.0), (poses[10].0, last)]);
    assert_eq!(graph.add(smooth(2.0)), Err(GraphError::NotTranslationInvariant { row: 0, sum: 1.0 }));
    graph.add(smooth(1.0)).unwrap();
    let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
    assert!(certificate.status() == Status::Optimal && certificate.lower_bound() > 1.0);
}

#[test]
fn the_checker_passes_the_right_formula_and_catches_a_wrong_one() {
    let (graph, poses, _) = drive(Dimension::Spatial);
    let (key, seen) = (poses[3].0, [0.6, 0.8, 0.0]);
    let cost = |pose: Pose| 400.0 * distance(pose.rotate(seen), [0.0, 1.0, 0.0]).powi(2);
    assert_eq!(check_factor(&graph, &Compass(key, seen), |values| cost(values.pose(key).unwrap())), Ok(()));
    let transposed =
        check_factor(&graph, &Compass(key, seen), |values| cost(values.pose(key).unwrap().inverse()));
    assert!(matches!(transposed, Err(FactorFault::WrongCost { .. })));
    let broken = check_factor(&graph, &Compass(key, [f64::NAN; 3]), |_| 0.0);
    assert_eq!(broken, Err(FactorFault::Refused(GraphError::NotFinite)));
}
