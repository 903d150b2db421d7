//! A robot that is switched on in the middle of a floor that an earlier drive has mapped.

use std::path::Path;

use cfgo::Pose;

use crate::common::shared_data;
use crate::support::cfgo;

/// The seconds into `second_visit` at which its second tag comes into view.
const SECOND_TAG: f64 = 11.0;

/// The time, x and y of each line of a TUM file.
fn trajectory(path: &Path) -> Vec<[f64; 3]> {
    let text = std::fs::read_to_string(path).unwrap();
    let numbers = |line: &str| Vec::from_iter(line.split(' ').take(3).map(|word| word.parse().unwrap()));
    text.lines().map(|line| numbers(line).try_into().unwrap()).collect()
}

/// The pose of `path` that is nearest in time.
fn at(path: &[[f64; 3]], time: f64) -> [f64; 3] {
    path[path.partition_point(|pose| pose[0] < time - 0.1).min(path.len() - 1)]
}

/// The turn and shift that bring a path nearest to its truth.
fn fit(path: &[[f64; 3]], truth: &[[f64; 3]]) -> Pose {
    let truth: Vec<_> = path.iter().map(|pose| at(truth, pose[0])).collect();
    let mean =
        |path: &[[f64; 3]], axis: usize| path.iter().map(|pose| pose[axis]).sum::<f64>() / path.len() as f64;
    let [from, to] = [path, &truth].map(|path| [mean(path, 1), mean(path, 2)]);
    let (sine, cosine) = path.iter().zip(&truth).fold((0.0, 0.0), |(sine, cosine), (own, other)| {
        let ([x, y], [u, v]) = ([own[1] - from[0], own[2] - from[1]], [other[1] - to[0], other[2] - to[1]]);
        (sine + x * v - y * u, cosine + x * u + y * v)
    });
    Pose::planar(to[0], to[1], f64::atan2(sine, cosine)) * Pose::planar(-from[0], -from[1], 0.0)
}

#[test]
fn it_is_within_half_a_metre_from_five_seconds_after_its_second_tag() {
    let Some(drives) = shared_data("drives") else { return };
    let folder = tempfile::tempdir().unwrap();
    let replay = |drive: &str, flags: &str| {
        let bag = drives.join(drive).display().to_string();
        cfgo(folder.path(), &format!("replay {bag} --params {bag}/params.yaml --json {flags}")).json()
    };
    replay("clean_tags", "-p solve_period:=20 --output map.cfgo --output first.tum");
    let first_truth = trajectory(&drives.join("clean_tags/truth.tum"));
    let truth_from_map = fit(&trajectory(&folder.path().join("first.tum")), &first_truth);
    let truth = trajectory(&drives.join("second_visit/truth.tum"));
    let error = |&[time, x, y]: &[f64; 3]| {
        let ([x, y, _], [_, true_x, true_y]) = (truth_from_map.transform([x, y, 0.0]), at(&truth, time));
        (x - true_x).hypot(y - true_y)
    };
    for localize_only in [true, false] {
        let flags = "-p map_file:=map.cfgo --live-path live.tum --output path.tum";
        replay("second_visit", &format!("{flags} -p localize_only:={localize_only}"));
        let [live, path] = ["live.tum", "path.tum"].map(|name| trajectory(&folder.path().join(name)));
        let placed = live[0][0] - truth[0][0];
        let worst = live.iter().chain(&path).map(error).fold(0.0, f64::max);
        println!("placed after {placed:.1} s, and at worst {worst:.2} m off");
        assert!((SECOND_TAG..SECOND_TAG + 5.0).contains(&placed) && worst < 0.5);
        assert!(live.len() > 1000 && path.len() > 100);
    }
}
