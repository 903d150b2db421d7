//! The graph simulator: sizes, noise and false measurements are what was asked for.

use cfgo::Dimension;
use cfgo::sim::{Layout, Scenario, SimulatedGraph};

fn simulate(change: impl FnOnce(&mut Scenario)) -> SimulatedGraph {
    let mut scenario = Scenario::default();
    change(&mut scenario);
    scenario.graph().unwrap()
}

fn costs_at_truth(simulated: &SimulatedGraph) -> Vec<f64> {
    simulated.graph.factor_costs(&simulated.truth).map(Option::unwrap).collect()
}

#[test]
fn the_seed_decides_the_graph() {
    let graph = |seed| simulate(|s| (s.seed, s.landmarks, s.beacons) = (seed, 20, 4)).graph;
    assert_eq!(graph(1), graph(1));
    assert_ne!(graph(1), graph(2));
}

#[test]
fn without_noise_the_truth_costs_nothing() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        for layout in [Layout::City, Layout::Grid] {
            let simulated = simulate(|s| {
                (s.dimension, s.layout, s.noise) = (dimension, layout, 0.0);
                (s.robots, s.landmarks, s.beacons) = (3, 20, 4);
            });
            assert_eq!((simulated.graph.pose_count(), simulated.graph.landmark_count()), (1000, 24));
            assert!(simulated.graph.cost(&simulated.truth).unwrap() < 1e-15);
        }
    }
}

#[test]
fn the_weights_match_the_noise() {
    for (dimension, freedom) in [(Dimension::Planar, 3.0), (Dimension::Spatial, 6.0)] {
        let costs = costs_at_truth(&simulate(|s| (s.dimension, s.poses, s.noise) = (dimension, 5000, 2.0)));
        let mean = costs.iter().sum::<f64>() / costs.len() as f64;
        assert!((mean / freedom - 1.0).abs() < 0.03, "{mean}");
    }
}

#[test]
fn a_city_is_as_dense_at_every_size() {
    for poses in [2_000, 10_000, 100_000] {
        let closures = simulate(|s| s.poses = poses).graph.factor_count() - (poses - 1);
        let density = closures as f64 / poses as f64;
        assert!((0.55..0.7).contains(&density), "{density} closures a pose at {poses}");
    }
}

#[test]
fn a_grid_joins_all_neighbours() {
    let grid = simulate(|s| (s.dimension, s.layout, s.poses) = (Dimension::Spatial, Layout::Grid, 8000));
    assert_eq!(grid.graph.factor_count(), 3 * 20 * 20 * 19);
}

#[test]
fn false_closures_have_their_share_and_disturb_nothing_else() {
    let (clean, corrupt) = (simulate(|_| {}), simulate(|s| s.false_closures = 0.3));
    let closures = corrupt.graph.factor_count() - 999;
    assert!((corrupt.false_factors.len() as f64 / closures as f64 - 0.3).abs() < 0.005);
    let mut costs = costs_at_truth(&corrupt);
    for factor in corrupt.false_factors.iter().rev() {
        assert!(costs.remove(factor.index()) > 1000.0);
    }
    assert_eq!(costs, costs_at_truth(&clean));
}

#[test]
fn wrong_ids_and_long_ranges_are_listed() {
    for (landmarks, beacons) in [(30, 0), (0, 5)] {
        let simulated = simulate(|s| {
            (s.landmarks, s.beacons, s.wrong_ids, s.long_ranges) = (landmarks, beacons, 0.1, 0.1);
            (s.closures, s.noise) = (0.0, 0.0);
        });
        let costs = costs_at_truth(&simulated);
        let costly: Vec<_> = (0..costs.len()).filter(|&index| costs[index] > 1e-9).collect();
        assert_eq!(costly, simulated.false_factors.iter().map(|key| key.index()).collect::<Vec<_>>());
        let share = costly.len() as f64 / (costs.len() - 999) as f64;
        assert!((0.07..0.13).contains(&share), "{share}");
    }
}

#[test]
fn a_setting_out_of_range_is_named() {
    let mut scenario = Scenario::default();
    scenario.false_closures = f64::NAN;
    assert!(scenario.graph().unwrap_err().to_string().contains("false closures"));
}
