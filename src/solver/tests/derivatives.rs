//! The gradient and the Hessian against finite differences, far from any optimum.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{coupled_tangle, random_point, tangle, work};
use crate::graph::{Dimension, Graph, Rows, Variable};
use crate::solver::algebra::scalar::{Scalar, c64};
use crate::solver::local::conjugate_gradient::inner;
use crate::solver::local::hessian::{Hessian, TangentBlocks};
use crate::solver::local::preconditioner::Preconditioner;
use crate::solver::local::tangent::{Frames, dimension};
use crate::solver::problem::Problem;
use crate::solver::problem::placement::embed;

fn check_derivatives<T: Scalar>(space: Dimension, level: usize) {
    [tangle, coupled_tangle]
        .into_iter()
        .for_each(|graph| check_derivatives_of::<T>(&graph(space, level as u64), level));
}

fn check_derivatives_of<T: Scalar>(graph: &Graph, level: usize) {
    let problem = Problem::<T>::new(graph, &|_| 1.0, work().threads).unwrap();
    let (nodes, mut random) = (problem.nodes(), ChaCha8Rng::seed_from_u64(7));
    let iterate = problem.evaluate(random_point(&problem, level, &mut random));
    let (frames, columns) = (Frames::new(nodes, &iterate.y), iterate.y.columns);
    let size = nodes.iter().map(|node| dimension::<T>(node.kind, columns)).sum();
    let [u, v] = [(); 2].map(|()| (0..size).map(|_| f64::gaussian(&mut random)).collect::<Vec<_>>());
    let cost = |a: f64, b: f64| {
        let (mut y, step): (_, Vec<f64>) =
            (iterate.y.clone(), u.iter().zip(&v).map(|(u, v)| a * u + b * v).collect());
        frames.clone().retract(&problem, &step, &mut y);
        problem.evaluate(y).cost
    };

    let (mut gradient, mut product, h) = (vec![0.0; size], vec![0.0; size], 1e-4);
    frames.project(&problem, &iterate.qy, &mut gradient);
    let slope = (cost(h, 0.0) - cost(-h, 0.0)) / (2.0 * h);
    assert!(slope.abs() > 1.0, "the point must not be stationary");
    assert!((2.0 * inner(&gradient, &u) / slope - 1.0).abs() < 1e-5, "gradient at level {level}");

    let multipliers = problem.multipliers(&iterate.y, &iterate.qy);
    Hessian::new(&problem, &frames, &multipliers, &iterate).apply(&v, &mut product);
    let curvature = (cost(h, h) - cost(h, -h) - cost(-h, h) + cost(-h, -h)) / (4.0 * h * h);
    assert!((2.0 * inner(&u, &product) / curvature - 1.0).abs() < 1e-4, "Hessian at level {level}");

    // The assembled matrix is the same operator: shifted to be definite, its factor undoes the product.
    let shifted: Vec<f64> = (0..multipliers.len())
        .map(|at| multipliers[at] - if at % (T::BASE * T::BASE) % (T::BASE + 1) == 0 { 1e4 } else { 0.0 })
        .collect();
    let shift = |node: usize, a: usize, b: usize| -shifted[(node * T::BASE + a) * T::BASE + b];
    let (mut factor, blocks) = (
        Preconditioner::new(&problem, columns),
        TangentBlocks::new(&problem, (&iterate, &frames), 1.0, &shift),
    );
    assert!(factor.factorise(&problem, &blocks, None, &mut work()).unwrap());
    let mut hessian = Hessian::new(&problem, &frames, &shifted, &iterate);
    hessian.apply(&v, &mut product);
    // The factor is stored in `f32`, so its first answer is refined once.
    let (mut solved, mut again) = (Vec::new(), vec![0.0; size]);
    for _ in 0..2 {
        factor.apply(&product, &mut solved);
        hessian.apply(&solved, &mut again);
        product.iter_mut().zip(&again).for_each(|(left, explained)| *left -= explained);
    }
    assert!(product.iter().all(|left| left.abs() < 1e-6), "assembly at level {level}");
}

#[test]
fn planar_derivatives_match_finite_differences() {
    (0..4).for_each(|level| check_derivatives::<c64>(Dimension::Planar, level));
}

#[test]
fn spatial_derivatives_match_finite_differences() {
    (0..4).for_each(|level| check_derivatives::<f64>(Dimension::Spatial, level));
}

fn check_cost<T: Scalar>(graph: Graph) {
    let mut values = graph.random_values(&mut ChaCha8Rng::seed_from_u64(11), 3.0);
    for (value, info) in values.poses.iter_mut().zip(graph.poses.values()) {
        *value = info.held().unwrap_or(*value);
    }
    let problem = Problem::<T>::new(&graph, &|_| 1.0, work().threads).unwrap();
    let mut y = embed(&problem, &values);
    problem.aim_directions(&mut y);
    let iterate = problem.evaluate(y);
    assert!((iterate.cost / graph.cost(&values).unwrap() - 1.0).abs() < 1e-12);
}

#[test]
fn the_lifted_cost_is_the_objective_at_the_lowest_level() {
    for graph in [tangle, coupled_tangle] {
        check_cost::<c64>(graph(Dimension::Planar, 3));
        check_cost::<f64>(graph(Dimension::Spatial, 3));
    }
}

#[test]
fn a_linearised_factor_has_the_cost_and_the_slope_of_the_true_one() {
    for space in [Dimension::Planar, Dimension::Spatial] {
        let (graph, mut rows) = (coupled_tangle(space, 5), Rows::new(space));
        let values = graph.random_values(&mut ChaCha8Rng::seed_from_u64(2), 3.0);
        let is_spatial = f64::from(space == Dimension::Spatial);
        let motion =
            nalgebra::Vector6::new(0.3, -0.5, 0.4 * is_spatial, 0.2 * is_spatial, -0.6 * is_spatial, 0.7);
        for entry in graph.factors() {
            rows.load(entry);
            let linear = rows.linearise(&values).unwrap();
            assert!((linear.residual.norm_squared() / rows.cost(&values).unwrap() - 1.0).abs() < 1e-9);
            for (variable, jacobian) in &linear.jacobians {
                let Variable::Pose(key) = variable else { continue };
                let cost = |h: f64| {
                    let mut moved = values.clone();
                    let pose = &mut moved.poses[key.index()].0;
                    pose.translation.vector += motion.fixed_rows::<3>(0) * h;
                    pose.rotation =
                        nalgebra::UnitQuaternion::new(motion.fixed_rows::<3>(3) * h) * pose.rotation;
                    rows.cost(&moved).unwrap()
                };
                let slope = (cost(1e-5) - cost(-1e-5)) / 2e-5;
                assert!(
                    (2.0 * linear.residual.dot(&(jacobian * motion)) - slope).abs()
                        < 1e-5 * (1.0 + slope.abs())
                );
            }
        }
    }
}
