//! What is written, what the writer owns up to, and what a failed write leaves.

use std::fs;
use std::io;

use cfgo::io::file::{self, Map, Report};
use cfgo::online::FoldedKeyframe;
use cfgo::{Between, Dimension, Graph, Noise, PointPrior, Pose, PoseNoise, PosePrior, Range, Sighting};
use serde_json::{Value, json};

use crate::native::VERSION_1_FLEET;
use crate::support::*;

#[test]
fn a_written_graph_holds_the_solution_and_solves_to_the_same_objective() {
    let graph =
        g2o(format!("{SQUARE}FIX 1\nLANDMARK2 0 1 1 2 3 0 3\nLANDMARK2 2 1 0 -1.2 3 0 3")).into_graph();
    let solution = solve(&graph);
    for name in ["a.cfgo", "a.G2O", "a.pyfg"] {
        let again = read(name, written(name, &Map::solved(&graph, &solution)).0).into_graph();
        assert_close(initial_cost(&again), solution.certificate().objective(), 1e-9);
        assert_close(optimum(&again), solution.certificate().objective(), 1e-6);
        assert!(again.find_landmark("1").is_some(), "{name} changed an id");
    }
}

#[test]
fn g2o_holds_sensor_offsets_exactly() {
    let mut graph = Graph::new(Dimension::Spatial);
    let ([a, b], tag) = (["0", "1"].map(|id| graph.pose(id)), graph.landmark("2"));
    let pose = |x| Pose::spatial([x, 1.0, -x], [0.1, x, 0.3, 1.0]).unwrap();
    let (pose_noise, noise) = (PoseNoise::sigmas(0.5, 0.2), Noise::sigma(0.3));
    graph.set_initial_pose(a, pose(0.7)).unwrap();
    graph.set_initial_pose(b, pose(-0.4)).unwrap();
    graph.fix_landmark(tag, [1.0, 2.0, 3.0]).unwrap();
    graph.add(Between::new(a, b, pose(2.0), pose_noise).with_sensors(pose(0.1), pose(0.2))).unwrap();
    graph.add(PosePrior::new(b, pose(3.0), pose_noise).with_sensor(pose(0.3))).unwrap();
    graph.add(PointPrior::new(a.offset([0.0, 0.0, 2.0]), [5.0, 6.0, 7.0], noise)).unwrap();
    graph.add(Sighting::new(a, b.offset([1.0, 0.0, 0.0]), [3.0, 2.0, 1.0], noise)).unwrap();
    graph.add(Sighting::new(a, tag, [3.0, 2.0, 1.0], noise)).unwrap();
    let (text, notes) = written("a.g2o", &Map::new(&graph));
    assert_eq!(notes, [""; 0]);
    assert_close(initial_cost(g2o(&text).graph()), initial_cost(&graph), 1e-12);
    assert_close(optimum(g2o(&text).graph()), optimum(&graph), 1e-6);
}

#[test]
fn the_writer_says_what_it_could_not_keep() {
    let graph = everything();
    let (text, notes) = written("a.g2o", &Map::new(&graph));
    let losses = ["poses were numbered", "landmarks were numbered", "ranges were left out", "custom factors"];
    assert_says(notes.concat(), &losses);
    assert_eq!(g2o(text).graph().factor_count(), graph.factor_count() - 2);

    let (text, notes) = written("a.pyfg", &Map::new(&graph));
    assert_says(
        notes.concat(),
        &["poses were renamed", "offset antennas", "sensor offsets", "FIX", "custom"],
    );
    assert_eq!(read("a.pyfg", text).graph().factor_count(), graph.factor_count() - 1);
}

#[test]
fn pyfg_never_confuses_a_pose_with_a_landmark_of_its_name() {
    let mut graph = Graph::new(Dimension::Planar);
    let (pose, landmark) = (graph.pose("1"), graph.landmark("1"));
    graph.add(Range::new(pose, landmark, 2.0, Noise::sigma(0.5))).unwrap();
    let (text, notes) = written("a.pyfg", &Map::new(&graph));
    assert_says(text, &["EDGE_RANGE 0.000000000 1 L0 2 0.25"]);
    assert_says(notes.concat(), &["landmarks were renamed"]);
}

#[test]
fn rejected_measurements_become_comments() {
    let file = read("a.cfgo", VERSION_1_FLEET);
    for name in ["a.g2o", "a.pyfg"] {
        let (text, notes) = written(name, &Map::new(file.graph()).with_rejected(file.rejected()));
        assert_says(&text, &["# rejected: EDGE_SE2 "]);
        assert_says(notes.concat(), &["rejected measurements were written as comments (1)"]);
        assert_close(optimum(read(name, text).graph()), 2.0, 1e-9);
    }
}

#[test]
fn json_has_every_variable_by_its_id() {
    let graph = everything();
    let found: Value = serde_json::from_str(&written("a.json", &Map::new(&graph)).0).unwrap();
    assert_eq!(found["poses"]["a b"], json!([0.1, -2.0, 1e-7, 0.5, -0.5, 0.5, 0.5]));
    assert_eq!(found["landmarks"]["a b"], json!([500_000.123_456_789, 5e6, -1.0]));
    assert!(found["poses"].as_object().unwrap().keys().eq(pose_ids(&graph)));
}

#[test]
fn tum_is_timed_by_the_ids_where_there_are_no_stamps() {
    let graph = g2o("VERTEX_SE2 4 1 2 0\nEDGE_SE2 4 10 0.5 0 0 1 0 0 1 0 1").into_graph();
    assert_eq!(written("a.tum", &Map::new(&graph)).0, "4 1 2 0 0 0 0 1\n10 1.5 2 0 0 0 0 1\n");
}

#[test]
fn each_robot_gets_a_tum_file_inside_the_folder() {
    let graph = read("a.cfgo", VERSION_1_FLEET.replace("b/0 b ", "b/0 ../../A ")).into_graph();
    let folder = tempfile::tempdir().unwrap();
    let notes = file::write(folder.path().join("map.tum"), &Map::new(&graph)).unwrap();
    assert_says(notes.concat(), &["map.a.tum", "map.______A.tum"]);
    let lines = |name| fs::read_to_string(folder.path().join(name)).unwrap().lines().count();
    assert_eq!(["map.tum", "map.a.tum", "map.______A.tum"].map(lines), [2, 2, 1]);
}

#[test]
fn folded_keyframes_take_their_place_in_their_robots_trajectory() {
    let graph = read("a.cfgo", VERSION_1_FLEET).into_graph();
    let at = |robot: &str| {
        FoldedKeyframe::new(Some(robot.into()), 1_700_000_000_250_000_000, Pose::planar(7.0, 0.0, 0.0))
    };
    let (text, _) = written("a.tum", &Map::new(&graph).with_folded(&[at("b"), at("a")]));
    assert_eq!(text.lines().count(), 3);
    assert_eq!(text.lines().nth(1), Some("1700000000.250000000 7 0 0 0 0 0 1"));
}

#[test]
fn a_failed_write_leaves_the_old_file_whole_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map.g2o");
    fs::write(&path, "old").unwrap();
    let error = file::write_atomically(&path, |out| {
        out.write_all(&[b'x'; 100_000])?;
        Err(io::ErrorKind::StorageFull.into())
    });
    assert_says(error.unwrap_err().to_string(), &["map.g2o", "storage"]);

    let mut graph = g2o(SQUARE).into_graph();
    let solution = solve(&graph);
    graph.pose("one more");
    assert_says(file::write(&path, &Map::solved(&graph, &solution)).unwrap_err().to_string(), &["has grown"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn a_new_file_has_the_usual_permissions_and_an_old_one_keeps_its_own() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let [usual, ours] = ["usual", "ours"].map(|name| folder.path().join(name));
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    fs::write(&usual, "").unwrap();
    file::write_atomically(&ours, |_| Ok(())).unwrap();
    assert_eq!(mode(&ours), mode(&usual));
    fs::set_permissions(&ours, fs::Permissions::from_mode(0o640)).unwrap();
    file::write_atomically(&ours, |_| Ok(())).unwrap();
    assert_eq!(mode(&ours), 0o640);
}

#[test]
fn a_report_takes_further_figures() {
    let graph = g2o(SQUARE).into_graph();
    let report = Report::new(&graph, &solve(&graph)).with("cycles", 3.0).with("speed", 2.5);
    assert_says(report.to_json(), &[r#""poses":4,"#, r#""cycles":3,"speed":2.5}"#]);
}

#[test]
fn a_report_takes_warnings_values_and_lines() {
    let graph = g2o(SQUARE).into_graph();
    let report = Report::new(&graph, &solve(&graph))
        .with_warnings(["twice", "once", "twice"])
        .with_json("fit", json!({"verdict": "good"}))
        .with_line("fit", "good\nall over");
    assert_says(report.to_json(), &[r#""warnings":["twice","once"],"fit":{"verdict":"good"}}"#]);
    assert_says(report.to_string(), &["\nfit          good\n             all over\n"]);
}

#[test]
fn a_summary_names_rejections_by_kind_and_time() {
    let text = format!("{SQUARE}EDGE_SE2 1 3 10 -7 0.5 20.5 0 0 20.5 0 80.25\n");
    let stamped = read("a.pyfg", written("a.pyfg", &Map::new(g2o(&text).graph())).0);
    let mut options = cfgo::Options::default();
    options.reject_outliers = true;
    for (file, words) in [(g2o(&text), "1 loop closure at pose 3"), (stamped, "1 loop closure at 3.0 s")] {
        let solution = cfgo::solve(file.graph(), &options).unwrap();
        assert_says(Report::new(file.graph(), &solution).to_string(), &[words]);
    }
}
