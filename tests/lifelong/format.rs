//! Compacted journals, as the releases that had their formats wrote them. Their files are never edited.

use std::fs;
use std::path::PathBuf;

use cfgo::io::file;
use cfgo::online::{JournalError, Mapper};
use tempfile::TempDir;

use crate::rig::*;
use crate::support::*;

/// A copy of a fixture, and the settings with it as `state_dir`.
fn copied(fixture: &str, settings: &str) -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("history")).unwrap();
    for name in ["journal", "history/keyframes", "history/odometry.a", "history/odometry.b"] {
        fs::copy(repository(fixture).join(name), folder.path().join(name)).unwrap();
    }
    let settings = format!("state_dir: {:?}, {settings}", folder.path());
    (folder, settings)
}

/// Two simulated robots in 3D with every sensor: a checkpoint, its history, and then records with a fold among them.
#[test]
fn a_journal_of_format_2_still_opens() {
    let settings = "dimension: 3, robots: [a, b], keyframe_distance: 0.5, keyframe_angle: 0.5";
    let (_folder, settings) = copied("tests/lifelong/format-2", settings);
    let mut rig = Rig::new(&settings);
    let graph = rig.graph();
    assert_eq!((graph.pose_count(), rig.mapper.statistics().folded), (20, 129));
    assert_eq!((graph.landmark_count(), graph.datum()), (15, Some([48.0, 11.0, 500.0])));

    rig.send("a/landmarks", sighting(3.3, circle(0.0), "underfoot", [0.0; 3]));
    let map = rig.estimate();
    assert_eq!(trajectory(&map, 0).len() + trajectory(&map, 1).len(), 149);
    assert_near(landmark(&map, "tag1").position, [2.83, -3.25, 0.96], 0.3);
    assert_near(landmark(&map, "underfoot").position, [2.54, -0.08, 0.13], 0.3);
}

const EVERY_SENSOR: &str = "tests/lifelong/format-2-every-sensor";

/// Release 7d53cf0 wrote this one, of two robots in 3D with every sensor, outliers, a calibration and lost odometry.
/// Beside it are the graph and the paths that it gave on opening it again.
#[test]
fn a_journal_of_format_2_gives_the_graph_and_the_paths_that_its_release_did() {
    let (folder, settings) = copied(EVERY_SENSOR, "dimension: 3, robots: [a, b]");
    let mut rig = Rig::new(&settings);
    let released = file::read(repository(EVERY_SENSOR).join("graph.cfgo.gz"), &Default::default()).unwrap();
    let (graph, statistics) = (rig.graph(), rig.mapper.statistics());
    assert_eq!(*graph, *released.graph());
    assert_eq!((statistics.folded, statistics.merged, statistics.waiting), (230, 752, 3));

    let map = rig.estimate();
    assert!(map.calibration.to_string().contains("odometry_distance_scale: [1.15"), "{}", map.calibration);
    for (robot, name) in ["path.a.tum", "path.b.tum"].into_iter().enumerate() {
        let (text, path) =
            (fs::read_to_string(repository(EVERY_SENSOR).join(name)).unwrap(), trajectory(&map, robot));
        assert_eq!(text.lines().count(), path.len());
        let mut shifts = Vec::new();
        for (line, (stamp, pose)) in text.lines().zip(path) {
            let numbers: Vec<f64> = line.split(' ').map(|word| word.parse().unwrap()).collect();
            assert!((numbers[0] - stamp as f64 / 1e9).abs() < 1e-6);
            // The same graph is corrected and weighed otherwise than in that release, so the map bends a little.
            assert_near(pose.position(), [numbers[1], numbers[2], numbers[3]], 0.3);
            shifts.push([0, 1, 2].map(|axis| pose.position()[axis] - numbers[1 + axis]));
        }
        let is_same_step =
            |pair: &&[[f64; 3]]| (0..3).all(|axis| (pair[0][axis] - pair[1][axis]).abs() < 0.02);
        let same = shifts.windows(2).filter(is_same_step).count();
        assert!(10 * same > 8 * shifts.len(), "{same} of {} steps are as they were", shifts.len());
    }

    drop(rig);
    let read = |path: PathBuf| fs::read(path).unwrap();
    assert!(read(folder.path().join("journal")).starts_with(b"cfgo journal 4\n"));
    assert_eq!(read(folder.path().join("journal.1")), read(repository(EVERY_SENSOR).join("journal")));
    assert_eq!(Rig::new(&settings).graph(), graph);
}

/// The same drive as that one, in format 3. Beside it is the graph that it gave when it was new.
#[test]
fn a_journal_of_format_3_still_opens() {
    const FIXTURE: &str = "tests/lifelong/format-3";
    let (_folder, settings) = copied(FIXTURE, "dimension: 3, robots: [a, b]");
    let mut rig = Rig::new(&settings);
    let released = file::read(repository(FIXTURE).join("graph.cfgo.gz"), &Default::default()).unwrap();
    let (graph, statistics) = (rig.graph(), rig.mapper.statistics());
    assert_eq!(*graph, *released.graph());
    assert_eq!((statistics.folded, statistics.merged, statistics.waiting), (200, 674, 3));
    let map = rig.estimate();
    assert_eq!(trajectory(&map, 0).len() + trajectory(&map, 1).len(), graph.pose_count() + 200);
    assert!(map.calibration.to_string().contains("odometry_distance_scale: [1.1"), "{}", map.calibration);
}

/// Two planar robots with poses, a lidar's odometry and tags that have orientations: a checkpoint, and then records.
#[test]
fn a_journal_of_format_4_still_opens() {
    const FIXTURE: &str = "tests/lifelong/format-4";
    let (_folder, settings) =
        copied(FIXTURE, &fs::read_to_string(repository(FIXTURE).join("settings.txt")).unwrap());
    let mut rig = Rig::new(&settings);
    let released = file::read(repository(FIXTURE).join("graph.cfgo.gz"), &Default::default()).unwrap();
    assert_eq!(*rig.graph(), *released.graph());
    let map = rig.estimate();
    assert!(
        ["poses", "more odometry"].iter().all(|name| map
            .fit
            .sensors
            .iter()
            .any(|one| one.name.ends_with(name)))
    );
    assert!(map.landmarks.iter().filter(|tag| tag.orientation.is_some()).count() > 5);
}

#[test]
fn a_checkpoint_that_cannot_be_read_stops_the_start_and_nothing_is_changed() {
    let (folder, settings) = copied(EVERY_SENSOR, "dimension: 3, robots: [a, b]");
    let (path, header) = (folder.path().join("journal"), "cfgo journal 2\n".len());
    let mut bytes = fs::read(&path).unwrap();
    // The checkpoint comes first, twice. This hits its first piece in both copies.
    let piece = bytes[header..header + 100].to_vec();
    let again = header + 1 + bytes[header + 1..].windows(100).position(|window| window == piece).unwrap();
    [header, again].into_iter().for_each(|start| bytes[start + 50] ^= 1);
    fs::write(&path, &bytes).unwrap();

    let refusal = Mapper::open(parameters(&settings)).unwrap_err();
    assert!(matches!(refusal, JournalError::Unreadable { .. }), "{refusal}");
    assert!(fs::read(&path).unwrap() == bytes && fs::read_dir(folder.path()).unwrap().count() == 2);
}
