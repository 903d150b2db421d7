//! `cfgo replay`, `convert` and `simulate`, as a user runs them.

use std::fs;

use tempfile::{TempDir, tempdir};

use crate::recordings::{MINUTE, Stored, write_sqlite};
use crate::support::{assert_close, cfgo, config};

/// A folder with a simulated recording `bag.db3`, whose messages `change` has been through.
fn recording(change: impl Fn(&mut Stored)) -> TempDir {
    let (folder, mut messages) = (tempdir().unwrap(), MINUTE[..400].to_vec());
    messages.iter_mut().for_each(change);
    write_sqlite(&folder.path().join("bag.db3"), "", &messages);
    folder
}

/// The rest of the line of `text` on which `start` is, without a shell's quotes.
fn advice(text: &str, start: &str) -> String {
    text.split_once(start).unwrap().1.lines().next().unwrap().replace('\'', "")
}

#[test]
fn replay_writes_the_map_and_its_cycles() {
    let folder = recording(|_| {});
    let line =
        "replay bag.db3 --json --output map.cfgo --plot map.png --cycles cycles.csv --cycles cycles.svg";
    let report = cfgo(folder.path(), line).json();
    let solved = cfgo(folder.path(), "solve map.cfgo --json").json();
    assert_close(solved["objective"].as_f64().unwrap(), report["objective"].as_f64().unwrap(), 1e-5);

    let mut table = csv::Reader::from_path(folder.path().join("cycles.csv")).unwrap();
    let rows: Vec<std::collections::HashMap<String, String>> =
        table.deserialize().map(Result::unwrap).collect();
    assert_eq!(report["cycles"], rows.len());
    assert_eq!(rows[0]["bag_seconds"], "1.000");
    for name in ["poses", "measurements", "objective", "lower_bound"] {
        assert_eq!(rows.last().unwrap()[name].parse().ok(), report[name].as_f64(), "{name}");
    }
    assert!(fs::read_to_string(folder.path().join("cycles.svg")).unwrap().contains("lower bound"));
    assert!(fs::read(folder.path().join("map.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn the_remapping_that_is_suggested_works() {
    let expected = cfgo(recording(|_| {}).path(), "replay bag.db3 --json").json();
    let folder = recording(|message| message.topic.insert_str(0, "/rover"));
    let refused = cfgo(folder.path(), "replay bag.db3");
    refused.says(1, &["no topic /odom", "/rover/ranges", "cfgo/msg/RangeArray", "--remap odom:=/rover/odom"]);

    let as_for_a_player = "-r /rover/odom:=/odom -r /rover/landmarks:=/landmarks -r /rover/ranges:=/ranges";
    let others =
        [as_for_a_player, "-r __ns:=/rover"].map(|flags| format!("{flags} -r /tf_static:=/rover/tf_static"));
    for flags in others.into_iter().chain([advice(&refused.errors, "Try: ")]) {
        assert_eq!(
            cfgo(folder.path(), &format!("replay bag.db3 --json {flags}")).json()["objective"],
            expected["objective"]
        );
    }
    cfgo(folder.path(), "replay bag.db3 -r odom:=/rover/odom")
        .says(0, &["--remap landmarks:=/rover/landmarks"]);
    cfgo(folder.path(), "replay bag.db3 -r odmo:=/rover/odom").says(1, &["names none of the inputs"]);
}

#[test]
fn a_topic_of_another_type_is_named() {
    let retyped = |topic: &'static str| {
        recording(move |message| {
            if message.topic == topic {
                message.type_name = "other/msg/Type".into();
            }
        })
    };
    let words =
        ["/odom has the type other/msg/Type, not nav_msgs/msg/Odometry", "--remap odom:=/ground_truth"];
    cfgo(retyped("/odom").path(), "replay bag.db3").says(1, &words);
    cfgo(retyped("/landmarks").path(), "replay bag.db3").says(0, &["/landmarks has the type other/msg/Type"]);
}

#[test]
fn bad_input_and_bad_usage_have_their_exit_statuses() {
    let folder = recording(|message| message.data.truncate(10));
    let run = |line| cfgo(folder.path(), line);
    run("replay bag.db3").says(1, &["no usable odometry", "shorter than its type"]);
    run("replay nowhere").says(1, &["nowhere"]);
    run("replay bag.db3 -p dimention:=3").says(1, &["dimension"]);
    run("replay bag.db3 --remap odom").says(2, &[":="]);
    run("replay bag.db3 --cycles cycles.txt").says(2, &[".csv"]);
    run("simulate a.g2o --outliers -1").says(2, &["false closures"]);
    run("simulate a.g2o --seconds 10").says(2, &["--poses"]);
    run("simulate bag --poses 10").says(2, &["--seconds"]);
    run("simulate bag.db3").says(1, &["never overwritten"]);
    run("simulate new.db3").says(1, &["MCAP"]);
    run("simulate no/such/folder").says(1, &["no/such/folder"]);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn the_command_that_convert_prints_gives_the_objective() {
    let folder = tempdir().unwrap();
    fs::create_dir(folder.path().join("config")).unwrap();
    fs::copy(config("benchmark.yaml"), folder.path().join("config/benchmark.yaml")).unwrap();
    cfgo(folder.path(), "simulate a.pyfg --poses 100 --robots 2 --dimension 3 --landmarks 5").says(0, &[]);
    let objective =
        |line: &str| cfgo(folder.path(), &format!("{line} --json")).json()["objective"].as_f64().unwrap();
    for bag in ["folder", "bare.mcap"] {
        let converted = cfgo(folder.path(), &format!("convert a.pyfg {bag}"));
        assert_close(objective(&advice(&converted.out, "with: cfgo ")), objective("solve a.pyfg"), 1e-5);
    }
    assert!(
        folder.path().join("bare.mcap").is_file() && folder.path().join("folder/metadata.yaml").is_file()
    );
}

#[test]
fn a_simulated_graph_comes_with_its_truth_and_its_false_lines() {
    for extension in ["cfgo", "g2o", "pyfg"] {
        let folder = tempdir().unwrap();
        let run = |line: String| cfgo(folder.path(), &line);
        run(format!("simulate a.{extension} --poses 200 --landmarks 6 --noise 0.1 --false-closures 0.2"))
            .says(0, &[]);
        let report = run(format!("solve a.{extension} --reject-outliers --json --output map.json")).json();
        let text = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        let rejected = report["rejected"].as_array().unwrap();
        let false_lines: Vec<usize> =
            text("a.false_lines").lines().map(|line| line.parse().unwrap()).collect();
        assert!(false_lines.len() > 5 && rejected.len() < false_lines.len() + 5);
        assert!(false_lines.iter().all(|&line| rejected.contains(&line.into())), "{extension}");

        let [truth, map] = ["a.truth.json", "map.json"]
            .map(|name| serde_json::from_str::<serde_json::Value>(&text(name)).unwrap());
        for (kind, count) in [("poses", 200), ("landmarks", 6)] {
            assert_eq!(truth[kind].as_object().unwrap().len(), count);
            for (id, value) in truth[kind].as_object().unwrap() {
                let error = value[0].as_f64().unwrap() - map[kind][id][0].as_f64().unwrap();
                assert!(error.abs() < 0.2, "{id} in {extension}");
            }
        }
    }
}

#[test]
fn a_bag_with_odometry_only_on_tf_is_told_the_option_that_replays_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut scenario = crate::support::scenario(10.0);
    scenario.odometry_output = cfgo::sim::OdometryOutput::Tf;
    crate::support::record(&scenario, &folder.path().join("bag"));
    cfgo(folder.path(), "replay bag").says(1, &["no topic /odom", "-p odometry_from_tf:=true"]);
    let with_imu = "replay bag -p odometry_from_tf:=true --remap imu/data:=/imu --json";
    cfgo(folder.path(), &format!("{with_imu} -p use_gravity:=false")).says(0, &["is unused"]);
    cfgo(folder.path(), &format!("{with_imu} -p dimension:=3")).says(1, &["no topic /imu"]);
    let ran = cfgo(folder.path(), with_imu);
    ran.says(0, &["no topic /imu", "turn that input off"]);
    assert!(ran.json()["poses"].as_u64() >= Some(9));
    cfgo(folder.path(), "replay bag -p odometry_from_tf:=true -p base_frame:=body")
        .says(1, &["odom -> base_link"]);
}
