//! Small graphs and short cuts that the tests share.

use std::io::Write;

use cfgo::graph::{Factor, Rows};
use cfgo::io::file::{self, GraphFile, Map, NoiseModel, ReadOptions};
use cfgo::{
    Between, Dimension, Graph, Noise, Options, PointPrior, Pose, PoseNoise, PosePrior, Range, Sighting,
    Solution,
};
use flate2::Compression;
use flate2::write::GzEncoder;

/// A noisy drive around a square, with two loop closures. The edges are on lines 5 to 9.
pub const SQUARE: &str = "\
VERTEX_SE2 0 0.5 0.25 0.125
VERTEX_SE2 1 1.5 0.25 1.5
VERTEX_SE2 2 1.5 1.25 3.0
VERTEX_SE2 3 0.5 1.25 -1.5
EDGE_SE2 0 1 1.02 0.01 1.55 100.5 0 0 100.5 0 400.25
EDGE_SE2 1 2 0.97 -0.02 1.6 100.5 0 0 100.5 0 400.25
EDGE_SE2 2 3 1.05 0.03 1.52 100.5 0 0 100.5 0 400.25
EDGE_SE2 3 0 0.99 0.04 1.58 50.5 0 0 50.5 0 200.25
EDGE_SE2 0 2 1.03 0.96 3.1 20.5 0 0 20.5 0 80.25
";

/// The upper triangle of a 6 by 6 information matrix with `tau = 4` and `kappa = 5`.
pub const INFORMATION: &str = "4 0 0 0 0 0 4 0 0 0 0 4 0 0 0 10 0 0 10 0 10";

pub fn read(name: &str, bytes: impl AsRef<[u8]>) -> GraphFile {
    file::read_from(bytes.as_ref(), name, &ReadOptions::default()).unwrap_or_else(|error| panic!("{error}"))
}

pub fn read_full(name: &str, bytes: impl AsRef<[u8]>) -> GraphFile {
    let mut options = ReadOptions::default();
    options.noise = NoiseModel::Full;
    file::read_from(bytes.as_ref(), name, &options).unwrap_or_else(|error| panic!("{error}"))
}

pub fn g2o(bytes: impl AsRef<[u8]>) -> GraphFile {
    read("test.g2o", bytes)
}

/// The message with which a file is refused.
pub fn refusal(name: &str, bytes: impl AsRef<[u8]>) -> String {
    file::read_from(bytes.as_ref(), name, &ReadOptions::default()).expect_err("it was accepted").to_string()
}

pub fn solve(graph: &Graph) -> Solution {
    cfgo::solve(graph, &Options::default()).unwrap()
}

pub fn optimum(graph: &Graph) -> f64 {
    solve(graph).certificate().objective()
}

/// The objective at the values in the file.
pub fn initial_cost(graph: &Graph) -> f64 {
    graph.cost(&graph.initial_values()).unwrap()
}

pub fn pose_ids(graph: &Graph) -> Vec<&str> {
    graph.poses().map(|(_, id)| id).collect()
}

/// The text of `map` in the format of `name`, and the writer's notes.
pub fn written(name: &str, map: &Map) -> (String, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    let notes = file::write(&path, map).unwrap();
    (std::fs::read_to_string(path).unwrap(), notes)
}

pub fn native_text(graph: &Graph) -> String {
    written("graph.cfgo", &Map::new(graph)).0
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs().max(1.0), "{found} is not {expected}");
}

#[track_caller]
pub fn assert_says(text: impl AsRef<str>, parts: &[&str]) {
    let text = text.as_ref();
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} lacks one of {parts:?}");
}

/// A factor from a closure.
pub struct Custom<F>(pub F);

impl<F: Fn(&mut Rows)> Factor for Custom<F> {
    fn rows(&self, rows: &mut Rows) {
        self.0(rows);
    }
}

/// Every kind of variable, factor and term, with awkward ids.
pub fn everything() -> Graph {
    let mut graph = Graph::new(Dimension::Spatial);
    let [a, b, c] = ["a b", "-", "#100% \u{e9}\n"].map(|id| graph.pose(id));
    let ([tag, beacon], north) = (["", "a b"].map(|id| graph.landmark(id)), graph.bearing("north"));
    let turned = Pose::spatial([0.1, -2.0, 1e-7], [0.5, -0.5, 0.5, 0.5]).unwrap();
    let mount = Pose::spatial([0.25, 0.0, 0.5], [0.0, 0.0, 0.0, 1.0]).unwrap();
    let (pose_noise, noise) = (PoseNoise::from_weights(1.0 / 3.0, 1e20), Noise::from_weight(0.1));
    graph.fix_pose(a, turned).unwrap();
    graph.set_initial_pose(b, mount).unwrap();
    graph.fix_landmark(beacon, [500_000.123_456_789, 5e6, -1.0]).unwrap();
    graph.add_trusted(Between::new(a, b, turned, pose_noise)).unwrap();
    graph.add(Between::new(c, a, turned, pose_noise).with_sensors(Pose::identity(), mount)).unwrap();
    graph.add(Sighting::new(b, tag, [1.0, 2.0, 3.0], noise)).unwrap();
    graph.add(Sighting::new(b, c.offset([0.0, 0.0, 1.0]), [3.0, 2.0, 1.0], noise)).unwrap();
    graph.add_trusted(Range::new(c.offset([0.5, 0.0, 0.0]), beacon, 7.0, noise)).unwrap();
    graph.add(PosePrior::new(c, turned, pose_noise).with_sensor(mount)).unwrap();
    graph.add(PointPrior::new(tag, [4.0, 5.0, 6.0], noise)).unwrap();
    let custom = Custom(move |rows: &mut Rows| {
        let own = rows.direction();
        rows.row(2.0).point(b, 0.5).point(tag, 0.5).world_point([1.0, 1.0, 0.0], -1.0).direction(own, 3.0);
        rows.row(0.25).rotated(c, [0.0, 1.0, 0.0]).bearing(north, -1.0).world_vector([0.0, 0.0, 0.125]);
    });
    graph.add(custom).unwrap();
    graph
}
