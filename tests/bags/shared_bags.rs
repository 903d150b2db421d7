//! The public recordings replay to their known values.

use byteorder::{ByteOrder, LittleEndian};
use cfgo::Status;
use cfgo::io::bag::{Bag, Outcome};
use cfgo::online::{Parameters, stamp};

use crate::common::shared_data;
use crate::support::{assert_close, cfgo, config, distance, parameters, replay};

fn benchmark(bag: &str, overrides: &[&str], objective: f64, status: Status) {
    let Some(path) = shared_data(&format!("bags/{bag}")) else { return };
    let outcome = replay(&path, parameters("benchmark.yaml", overrides));
    let certificate = outcome.map.solution.certificate();
    assert_close(certificate.objective(), objective, 1e-5);
    assert_eq!(certificate.status(), status);
    assert!(outcome.statistics.topics.iter().all(|topic| topic.dropped == 0));
    assert!(outcome.cycles.len() > 50);
    assert!(outcome.cycles.iter().all(|cycle| cycle.certificate.lower_bound() <= objective * (1.0 + 1e-8)));
}

#[test]
fn intel() {
    benchmark("intel", &[], 52.3482273, Status::Optimal);
}

#[test]
fn victoria_park() {
    benchmark("victoria_park", &[], 466.030492, Status::Optimal);
}

#[test]
fn plaza2() {
    benchmark("plaza2", &[], 1468.65579, Status::Bounded);
}

#[test]
fn parking_garage() {
    benchmark("parking_garage", &["dimension:=3"], 1.26252443, Status::Optimal);
}

#[test]
fn mrclam5a() {
    benchmark("mrclam5a", &["robots:=[a, b, c, d, e]"], 138.207073, Status::Bounded);
}

fn path_length(outcome: &Outcome, robot: usize) -> f64 {
    outcome.map.robots[robot]
        .path
        .windows(2)
        .map(|step| distance(step[0].1.position(), step[1].1.position()))
        .sum()
}

#[test]
fn turtlebot3_keeps_its_six_tags() {
    let Some(path) = shared_data("bags/turtlebot3_tags") else { return };
    let outcome = replay(&path, Parameters::default());
    assert_eq!((outcome.map.landmarks.len(), outcome.map.solution.components()), (6, 1));
    assert_close(path_length(&outcome, 0), 11.6, 0.15);
}

#[test]
fn nav2_gives_a_path() {
    let Some(path) = shared_data("bags/nav2_turtlebot.mcap") else { return };
    let outcome = replay(&path, Parameters::default());
    assert!(path_length(&outcome, 0) > 10.0);
    assert_eq!(outcome.map.solution.certificate().status(), Status::Optimal);
}

#[test]
fn nav2_with_amcl_gives_a_path_in_its_frame() {
    let Some(path) = shared_data("bags/nav2_turtlebot.mcap") else { return };
    let outcome = replay(&path, parameters("backend.yaml", &["pose_topics.amcl.topic:=/amcl_pose"]));
    assert_eq!(outcome.map.findings, []);
    assert!(path_length(&outcome, 0) > 10.0);

    // After four bytes of CDR: the stamp, the frame `map`, and x and y.
    let (mut bag, keyframes, mut gaps) = (Bag::open(&path).unwrap(), &outcome.map.robots[0].path, Vec::new());
    let visit = |_: &_, _, data: &[u8]| {
        let stamp = stamp(LittleEndian::read_i32(&data[4..]), LittleEndian::read_u32(&data[8..]));
        let amcl = [LittleEndian::read_f64(&data[20..]), LittleEndian::read_f64(&data[28..]), 0.0];
        if let Some([(from, a), (to, b)]) =
            keyframes.windows(2).find(|pair| (pair[0].0..pair[1].0).contains(&stamp))
        {
            let (share, a, b) = ((stamp - from) as f64 / (to - from) as f64, a.position(), b.position());
            gaps.push(distance(amcl, [0, 1, 2].map(|axis| a[axis] + share * (b[axis] - a[axis]))));
        }
        Ok(())
    };
    bag.read(|topic| topic.name == "/amcl_pose", visit).unwrap();
    assert!(gaps.len() > 100 && gaps.iter().sum::<f64>() < 0.15 * gaps.len() as f64, "{gaps:?}");
}

/// By the recording's motion capture, one robot drives circles of 0.9 m, 2.1 m from the other.
#[test]
fn tiers_maps_from_the_example_file_alone() {
    let Some(path) = shared_data("bags/tiers_uwb_20220907") else { return };
    let outcome = replay(&path, Parameters::from_file(&config("examples/tiers_uwb.yaml")).unwrap());
    assert_eq!(outcome.map.solution.components(), 1);
    assert_ne!(outcome.map.solution.certificate().status(), Status::Unverified);
    let [driving, standing] = [0, 1].map(|robot| &outcome.map.robots[robot].path);
    let ranges = driving.iter().map(|(_, pose)| distance(pose.position(), standing[0].1.position()));
    assert!((1.1..1.6).contains(&ranges.clone().fold(f64::MAX, f64::min)));
    assert!((2.9..3.4).contains(&ranges.fold(0.0, f64::max)));
    assert!(path_length(&outcome, 0) > 9.0 && path_length(&outcome, 1) < 0.05);
}

#[test]
fn every_bag_of_rosbag2_opens_and_lists_its_topics() {
    let Some(folder) = shared_data("bags/rosbag2") else { return };
    let names: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert!(names.len() >= 9);
    for name in names.iter().map(|name| name.to_str().unwrap()) {
        let (mut bag, mut count) = (Bag::open(folder.join(name)).unwrap(), 0);
        let visit = |_: &_, _, data: &[u8]| {
            assert_eq!(data[..2], [0, 1], "{name} has a message that is not CDR");
            count += 1;
            Ok(())
        };
        bag.read(|_| true, visit).unwrap();
        assert_eq!(count, bag.topics().iter().map(|topic| topic.count).sum::<u64>(), "{name}");
        assert!(bag.warnings().is_empty(), "{:?}", bag.warnings());
        cfgo(&folder, &format!("replay {name}")).says(1, &["no topic /odom", &bag.topics()[0].name]);
    }
}

#[test]
fn half_of_a_real_recording_replays() {
    let Some(folder) = shared_data("bags") else { return };
    let scratch = tempfile::tempdir().unwrap();
    let tiers = "tiers_uwb_20220907/rosbag2_2022_09_07-17_32_37_0.db3";
    for (file, flags) in [("intel/intel.mcap", "--json"), (tiers, "--json --remap odom:=/turtle01/odom")] {
        let bytes = std::fs::read(folder.join(file)).unwrap();
        std::fs::write(scratch.path().join("half"), &bytes[..bytes.len() / 2]).unwrap();
        let [whole, half] = [(&*folder, file), (scratch.path(), "half")]
            .map(|(folder, file)| cfgo(folder, &format!("replay {file} {flags} -p solve_period:=1000")));
        half.says(0, &["cut off"]);
        assert_close(
            half.json()["bag_seconds"].as_f64().unwrap(),
            whole.json()["bag_seconds"].as_f64().unwrap() / 2.0,
            0.25,
        );
    }
}
