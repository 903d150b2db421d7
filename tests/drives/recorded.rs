//! The quick ones of the public drives meet their targets, with their own `params.yaml` alone.
//! `scripts/bench accuracy` runs them all.

use std::path::Path;
use std::sync::Arc;

use cfgo::io::bag::{Bag, Replay};
use cfgo::online::{MapEstimate, Parameters};
use cfgo::solver::{Radii, Status};
use nalgebra::{DMatrix, RowDVector};

use crate::common::shared_data;

/// The tables that have the targets of maps.
pub const MAPS: &[&str] = &["drives.tsv", "unseen.tsv"];

/// The seconds and the position on each line of a TUM file.
fn read_truth(path: &Path) -> Vec<[f64; 4]> {
    let line = |line: &str| {
        let numbers: Vec<f64> = line.split_whitespace().map(|field| field.parse().unwrap()).collect();
        std::array::from_fn(|index| numbers[index])
    };
    std::fs::read_to_string(path).unwrap().lines().map(line).collect()
}

fn interpolated(truth: &[[f64; 4]], seconds: f64, axis: usize) -> f64 {
    let next = truth.partition_point(|row| row[0] < seconds).clamp(1, truth.len() - 1);
    let (before, after) = (truth[next - 1], truth[next]);
    before[1 + axis] + (after[1 + axis] - before[1 + axis]) * (seconds - before[0]) / (after[0] - before[0])
}

/// The differences that remain after the rotation and shift that bring the rows nearest (Kabsch).
fn after_fitting(ours: DMatrix<f64>, real: DMatrix<f64>) -> DMatrix<f64> {
    let [ours, real] = [ours, real].map(|mut points| {
        let centre: RowDVector<f64> = points.row_mean();
        points.row_iter_mut().for_each(|mut point| point -= &centre);
        points
    });
    let svd = (ours.transpose() * &real).svd(true, true);
    let rotation = svd.u.unwrap() * svd.v_t.unwrap();
    assert!(rotation.determinant() > 0.0, "the map is a mirror image of the truth");
    ours * rotation - real
}

pub fn target(folder: &Path, tables: &[&str], name: &str) -> f64 {
    let in_table = |table: &str| {
        let mut table = csv::ReaderBuilder::new().delimiter(b'\t').from_path(folder.join(table)).unwrap();
        let column = table.headers().unwrap().iter().position(|head| head == "target_m").unwrap();
        table.records().map(Result::unwrap).find(|row| &row[0] == name)?[column].parse().ok()
    };
    tables.iter().copied().find_map(in_table).unwrap()
}

/// The root mean square distance of a path's seconds and positions from a file of its truth.
pub fn error(path: &[[f64; 4]], truth: &Path, axes: usize, is_anchored: bool) -> f64 {
    let (ours, truth) =
        (DMatrix::from_fn(path.len(), axes, |row, axis| path[row][1 + axis]), read_truth(truth));
    let real = DMatrix::from_fn(path.len(), axes, |row, axis| interpolated(&truth, path[row][0], axis));
    let differences = if is_anchored { ours - real } else { after_fitting(ours, real) };
    differences.norm() / (path.len() as f64).sqrt()
}

/// The same of a planar path in a TUM file, as it is.
pub fn error_of_file(path: &Path, truth: &Path) -> f64 {
    error(&read_truth(path), truth, 2, true)
}

/// The map of a drive and its error, with some `NAME:=VALUE` on top of its parameters.
pub fn replayed(drive: &Path, settings: &[&str]) -> (Arc<MapEstimate>, f64) {
    let mut pairs = Parameters::pairs_from_file(&drive.join("params.yaml")).unwrap();
    pairs.extend(settings.iter().map(|setting| Parameters::pair_from_argument(setting).unwrap()));
    let is_anchored = pairs.iter().any(|(name, _)| name == "datum" || name.starts_with("surveyed_landmarks"));
    let parameters = Parameters::from_pairs(pairs).unwrap();
    let axes = parameters.dimension().axes();
    let map = Replay::new(&mut Bag::open(drive).unwrap(), parameters, &[]).unwrap().run(|_| {}).unwrap().map;
    let row = |&(stamp, pose): &(i64, cfgo::Pose)| {
        let [x, y, z] = pose.position();
        [stamp as f64 / 1e9, x, y, z]
    };
    let error = error(
        &map.robots[0].path.iter().map(row).collect::<Vec<_>>(),
        &drive.join("truth.tum"),
        axes,
        is_anchored,
    );
    (map, error)
}

fn check(name: &str) {
    let Some(folder) = shared_data("drives") else { return };
    let (error, target) = (replayed(&folder.join(name), &[]).1, target(&folder, MAPS, name));
    assert!(error <= target, "{name} is {error:.3} m off, and its target is {target} m");
}

#[test]
fn drives_among_surveyed_anchors_are_proven_optimal_and_the_truth_is_within_each_radius() {
    let Some(folder) = shared_data("drives") else { return };
    for name in ["clean_uwb", "uwb_offset", "carried_uwb"] {
        let (map, truth) =
            (replayed(&folder.join(name), &[]).0, read_truth(&folder.join(name).join("truth.tum")));
        assert_eq!(map.solution.certificate().status(), Status::Optimal, "{name}");
        let radii = Radii::new(&map.graph, &map.solution).unwrap();
        assert_eq!(map.graph.pose_count(), map.robots[0].path.len());
        for ((key, _), (stamp, pose)) in map.graph.poses().zip(&map.robots[0].path) {
            let [x, y] =
                [0, 1].map(|axis| pose.position()[axis] - interpolated(&truth, *stamp as f64 / 1e9, axis));
            assert!(
                radii.pose(key).is_some_and(|radius| (x.hypot(y)..0.3).contains(&radius)),
                "{name}: {key:?}"
            );
        }
    }
}

macro_rules! drives {
    ($($name:ident),* $(,)?) => {
        $(#[test]
        fn $name() {
            check(stringify!($name));
        })*
    };
}

drives!(clean_tags, clean_closures, clean_uwb, corridor);
drives!(placeholder_yaw, steering_defaults, odometry_lost, carried_tags, carried_uwb, wheelspin, moved_tag);
drives!(uwb_blocked, wrong_wheels, uwb_offset, uwb_high_beacons, odometry_on_tf);
drives!(comma, nclt_0110);
