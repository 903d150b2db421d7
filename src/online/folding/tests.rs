//! Folding against the dense Gaussian of the whole graph, on measurements that have no error.

use nalgebra::{Isometry3, Matrix6, Vector3};

use super::link::{Linear, Link, Scene};
use super::plan::{SolvedGraph, plan};
use super::system::System;
use super::{Doubts, Limits};
use crate::graph::{
    Between, Dimension, Graph, Noise, Point, PointInformation, PointPrior, Pose, PoseInformation, PoseKey,
    PoseNoise, PosePrior, Range, Sighting, Values,
};
use crate::online::building::{Fold, Folds};
use crate::online::model::{Provenance, Role, SensorId, Sources, Viewpoint};
use crate::solver::{Options, Solution, solve};

const LAP: u32 = 14;
const POSES: u32 = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sensor {
    Tags,
    Ranges,
    SurveyedBeacons,
    Closures,
    Fixes,
    Gravity,
}

fn truth(dimension: Dimension, step: u32) -> Pose {
    let angle = f64::from(step) * std::f64::consts::TAU / f64::from(LAP);
    let (radius, hill) = (4.0 + 0.02 * f64::from(step), f64::from(dimension == Dimension::Spatial));
    let position = Vector3::new(radius * angle.cos(), radius * angle.sin(), hill * (2.0 * angle).sin());
    Pose(Isometry3::new(position, Vector3::new(0.1 * hill, 0.2 * hill * angle.cos(), 0.0)))
        * Pose::planar(0.0, 0.0, angle + 1.5)
}

fn landmark(dimension: Dimension, index: u32) -> Point {
    let [x, y, _] = Pose::planar(0.0, 0.0, 1.3 * f64::from(index)).transform([6.0, 0.0, 0.0]);
    [x, y, if dimension == Dimension::Spatial { f64::from(index % 3) * 2.0 } else { 0.0 }]
}

fn diagonal<const N: usize>(entries: [f64; N]) -> [[f64; N]; N] {
    std::array::from_fn(|row| std::array::from_fn(|column| if row == column { entries[row] } else { 0.0 }))
}

fn drive(dimension: Dimension, sensor: Sensor) -> Graph {
    let mut graph = Graph::new(dimension);
    let noise = PoseNoise::sigmas(0.05, 0.02);
    for step in 0..POSES {
        let (key, pose) = (graph.pose(step.to_string()), truth(dimension, step));
        graph.poses[key.index()].stamp = Some(step.into());
        graph.set_initial_pose(key, pose).unwrap();
        let from = |earlier: u32| (PoseKey(earlier), truth(dimension, earlier).inverse() * pose);
        if let Some((before, step)) = step.checked_sub(1).map(from) {
            let information = PoseInformation::new(diagonal([400.0, 2500.0, 900.0, 4e3, 3e3, 2e3])).unwrap();
            graph.add_trusted(Between::full(before, key, step, information)).unwrap();
        }
        let antenna = [0.3, 0.1, 0.0];
        for index in 0..5 {
            let point = landmark(dimension, index);
            let [seen, ranged] =
                [pose, pose * Pose::planar(0.3, 0.1, 0.0)].map(|from| from.inverse().transform(point));
            if sensor == Sensor::Tags && Vector3::from(seen).norm() < 6.0 {
                let information = PointInformation::new(diagonal([50.0, 400.0, 200.0])).unwrap();
                let tag = graph.landmark(index.to_string());
                graph.add(Sighting::full(key, tag, seen, information)).unwrap();
            } else if matches!(sensor, Sensor::Ranges | Sensor::SurveyedBeacons) {
                let (beacon, distance) = (graph.landmark(index.to_string()), Vector3::from(ranged).norm());
                graph.add(Range::new(key.offset(antenna), beacon, distance, Noise::sigma(0.1))).unwrap();
                if sensor == Sensor::SurveyedBeacons {
                    graph.fix_landmark(beacon, point).unwrap();
                }
            }
        }
        if let Some((earlier, measured)) =
            step.checked_sub(LAP).filter(|_| sensor == Sensor::Closures).map(from)
        {
            let (sensor, back) = (Pose::planar(0.4, 0.0, 1.0), measured.inverse());
            let closure = Between::new(key, earlier, back * sensor, noise);
            graph.add(closure.with_sensors(Pose::identity(), sensor)).unwrap();
        } else if sensor == Sensor::Fixes {
            graph
                .add(PointPrior::new(key.offset(antenna), pose.transform(antenna), Noise::sigma(0.3)))
                .unwrap();
        } else if sensor == Sensor::Gravity {
            let (up, mut information) =
                (Vector3::from(pose.inverse().rotate([0.0, 0.0, 1.0])), Matrix6::zeros());
            information.fixed_view_mut::<3, 3>(3, 3).copy_from(&(up.cross_matrix().pow(2) * -1e3));
            // An IMU's yaw is its own.
            let measured = Pose::planar(0.0, 0.0, 2.5) * pose;
            graph
                .add(PosePrior::full(key, measured, PoseInformation::from_matrix(information).unwrap()))
                .unwrap();
        }
    }
    graph
}

fn planned(graph: &Graph, solution: &Solution, doubts: Doubts, limits: Limits) -> Option<Fold> {
    let factors = vec![Some(Provenance::new(SensorId(0), 0, Viewpoint::default())); graph.factor_count()];
    let sources = &Sources { sensors: Vec::new(), factors, roles: vec![Role::Keyframe; graph.pose_count()] };
    plan(
        &SolvedGraph { graph, solution, folds: &Folds::default(), sources, doubts, calibration: Vec::new() },
        limits,
    )
}

fn system<'a>(graph: &'a Graph, values: &'a Values) -> System<'a> {
    let scene = Scene { graph, values };
    let mut system = System::new(scene, 0..scene.variable_count());
    graph.factors().iter().for_each(|entry| system.add(&Linear::new(entry, scene).unwrap()));
    system
}

#[test]
fn a_fold_keeps_the_estimate_and_most_of_the_information_and_invents_none() {
    use Sensor::*;
    let planar = [Tags, Ranges, SurveyedBeacons, Closures, Fixes].map(|sensor| (Dimension::Planar, sensor));
    let spatial = [Tags, Ranges, Closures, Fixes, Gravity].map(|sensor| (Dimension::Spatial, sensor));
    for case @ (dimension, sensor) in planar.into_iter().chain(spatial) {
        let (whole, mut folds) = (drive(dimension, sensor), Folds::default());
        let solution = solve(&whole, &Options::default()).unwrap();
        let fold = planned(&whole, &solution, Doubts::default(), Limits::new(14, 0.5, false)).unwrap();
        let (folded, renumbering) = folds.apply(&whole, &fold).unwrap();
        let values = renumbering.values(solution.values());
        let left = folded.pose_count() as u32;
        assert!(left <= 14 && folds.keyframes() == u64::from(POSES - left), "{case:?}");
        assert!(folded.cost(&values).unwrap() < 1e-6, "{case:?}");
        for keyframe in folds.trajectory(&values).unwrap() {
            let off = keyframe.pose.inverse() * solution.values().poses[keyframe.stamp as usize];
            assert!(Vector3::from(off.position()).norm() < 1e-4, "{case:?}");
        }

        let systems = [system(&whole, solution.values()), system(&folded, &values)];
        let [exact, recovered] = systems.each_ref().map(|system| system.covariance().unwrap());
        for (to, from) in (1..left).flat_map(|to| (0..to).map(move |from| (PoseKey(to), PoseKey(from)))) {
            let old = |key| PoseKey(folds.serial(key) as u32);
            let exact = exact.of(Link::Pose { from: Some(old(from)), to: old(to) });
            let recovered = recovered.of(Link::Pose { from: Some(from), to });
            assert!((recovered - exact).symmetric_eigenvalues().min() > -1e-4 * exact.trace(), "{case:?}");
            assert!(
                recovered.trace() < 6.0 * exact.trace(),
                "{case:?}: {}",
                recovered.trace() / exact.trace()
            );
        }
    }
}

#[test]
fn what_is_in_doubt_stays_until_the_graph_is_far_beyond_its_limit() {
    let graph = drive(Dimension::Planar, Sensor::Tags);
    let solution = solve(&graph, &Options::default()).unwrap();
    let folded = |doubts, limit| {
        let fold = planned(&graph, &solution, doubts, Limits::new(limit, 0.5, false))?;
        Some((fold.keyframes.iter().map(|(key, _)| *key).collect::<Vec<_>>(), fold.overrides_doubt))
    };
    let unsettled = || Doubts { calibration: true, ..Doubts::default() };
    assert_eq!(folded(unsettled(), 12), None);
    assert!(folded(unsettled(), 9).unwrap().1);
    let (keys, _) = folded(Doubts { since: Some(25), ..Doubts::default() }, 12).unwrap();
    assert!(keys.len() > 10 && keys.iter().all(|&key| key < 25), "{keys:?}");

    let tag = graph.find_landmark("0").unwrap();
    let (keys, _) = folded(Doubts { ambiguous: vec![tag], ..Doubts::default() }, 12).unwrap();
    let sees = |key: &u64| {
        Vector3::from(
            truth(Dimension::Planar, *key as u32).inverse().transform(landmark(Dimension::Planar, 0)),
        )
        .norm()
            < 6.0
    };
    assert!(keys.len() > 10 && !keys.iter().any(sees), "{keys:?}");
}

#[test]
fn a_keyframe_that_is_measured_while_its_fold_is_on_the_way_stays() {
    let (mut graph, mut folds) = (drive(Dimension::Spatial, Sensor::Tags), Folds::default());
    let solution = solve(&graph, &Options::default()).unwrap();
    let fold = planned(&graph, &solution, Doubts::default(), Limits::new(14, 0.5, false)).unwrap();
    assert!(folds.apply(&graph.prefix(graph.factor_count() - 1), &fold).is_none());
    assert!(folds.apply(&drive(Dimension::Spatial, Sensor::Ranges), &fold).is_none());

    let (old, new) = (fold.keyframes[5].0 as u32, POSES - 1);
    let measured = truth(Dimension::Spatial, old).inverse() * truth(Dimension::Spatial, new);
    graph.add(Between::new(PoseKey(old), PoseKey(new), measured, PoseNoise::sigmas(0.1, 0.1))).unwrap();
    let (folded, renumbering) = folds.apply(&graph, &fold).unwrap();
    assert_eq!((folded.pose_count(), folds.key(old.into())), (13, renumbering.pose(PoseKey(old))));
    assert!(folded.cost(&renumbering.values(solution.values())).unwrap() < 1e-6);
    assert!(folds.apply(&graph, &fold).is_none(), "a fold applies once");
}
