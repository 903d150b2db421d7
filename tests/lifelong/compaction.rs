//! The journal follows the graph, and no kill loses any of it.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use cfgo::online::{JournalError, Mapper};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::{TempDir, tempdir};

use crate::rig::*;
use crate::support::*;

const CHILD_FOLDER: &str = "CFGO_TEST_STATE_DIR";
/// Odometry this fast fills the journal in under a minute.
const RATE: f64 = 500.0;

fn open(folder: &Path, settings: &str) -> Rig {
    Rig::new(&format!("state_dir: {folder:?}, max_keyframes: 20, {settings}"))
}

fn bytes(rig: &Rig) -> u64 {
    rig.mapper.statistics().journal.unwrap().bytes
}

/// Whether it ended with a compaction.
fn live(rig: &mut Rig, second: u32) -> bool {
    let before = bytes(rig);
    rig.send("ranges", range(1e6, "never", 1.0));
    second_among_tags(rig, second, RATE, circle);
    if second % 4 == 3 {
        rig.estimate();
        rig.wait(0.0);
    }
    bytes(rig) < before
}

/// A journal with a checkpoint of a folded graph, and folds after it. The second that comes next.
fn compacted() -> (TempDir, Rig, u32) {
    let folder = tempdir().unwrap();
    let mut rig = open(folder.path(), "");
    let last = (0..200).find(|&second| live(&mut rig, second)).unwrap();
    assert!(rig.mapper.statistics().folded > 0);
    (last + 1..last + 13).for_each(|second| _ = live(&mut rig, second));
    (folder, rig, last + 13)
}

fn copy(folder: &Path) -> TempDir {
    let copy = tempdir().unwrap();
    assert!(Command::new("cp").arg("-r").arg(folder.join(".")).arg(copy.path()).status().unwrap().success());
    copy
}

/// Every keyframe up to now is in the trajectory, at its place, and an old stamp can still be measured.
#[track_caller]
fn assert_whole(rig: &mut Rig) {
    rig.send("landmarks", sighting(3.3, circle(3.3), "late", [1.0, 1.0, 0.0]));
    let map = rig.estimate();
    assert_near(landmark(&map, "late").position, [1.0, 1.0, 0.0], 0.03);
    let trajectory = trajectory(&map, 0);
    assert!(trajectory.windows(2).all(|pair| seconds(pair[1].0) - seconds(pair[0].0) < 1.5));
    assert!(
        trajectory[0].0 == at(0.0) && seconds(map.stamp) - seconds(trajectory[trajectory.len() - 1].0) < 1.5
    );
    trajectory
        .iter()
        .for_each(|(stamp, pose)| assert_near(pose.position(), circle(seconds(*stamp)).position(), 0.01));
}

#[test]
fn a_compacted_journal_gives_the_same_graph_and_goes_on_the_same_way() {
    let (folder, mut first, next) = compacted();
    let graph = first.graph();
    let copy = copy(folder.path());
    let mut second = open(copy.path(), "");
    assert_eq!(second.graph(), graph);
    let counts = |rig: &Rig| (rig.mapper.statistics().folded, rig.mapper.statistics().merged);
    assert_eq!(counts(&second), counts(&first));
    for rig in [&mut first, &mut second] {
        (next..next + 3).for_each(|second| second_among_tags(rig, second, RATE, circle));
    }
    assert_eq!(second.graph(), first.graph());
    assert_whole(&mut second);
}

#[test]
fn on_the_dock_the_journal_and_the_graph_stay_small() {
    let folder = tempdir().unwrap();
    let mut rig = open(folder.path(), "");
    let mut largest = 0;
    for second in 0..250 {
        second_among_tags(&mut rig, second, RATE, |_| circle(0.0));
        largest = largest.max(bytes(&rig));
    }
    let graph = rig.graph();
    assert!(
        largest < 2_300_000 && graph.factor_count() == 1,
        "{largest} bytes, {} factors",
        graph.factor_count()
    );
    drop(rig);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    let mut resumed = open(folder.path(), "");
    assert!(resumed.mapper.statistics().journal.unwrap().resumed < 30_000);
    assert_eq!(resumed.graph(), graph);
}

#[test]
fn each_state_that_a_compaction_passes_through_resumes_whole() {
    let (folder, mut rig, next) = compacted();
    // The last state before the next compaction, the journal that it makes, and the history that it leaves.
    let mut before = copy(folder.path());
    for second in next.. {
        if bytes(&rig) > 2_000_000 {
            before = copy(folder.path());
        }
        if live(&mut rig, second) {
            break;
        }
    }
    let graph = open(before.path(), "").graph();
    let draft = fs::read(folder.path().join("journal")).unwrap();
    for cut in [None, Some(0), Some(draft.len() / 3), Some(draft.len())] {
        let killed = copy(folder.path());
        fs::copy(before.path().join("journal"), killed.path().join("journal")).unwrap();
        cut.inspect(|&cut| fs::write(killed.path().join("journal.new"), &draft[..cut]).unwrap());
        let mut resumed = open(killed.path(), "");
        assert!(resumed.graph() == graph && !killed.path().join("journal.new").exists());
        assert_whole(&mut resumed);
    }
    assert_whole(&mut open(copy(folder.path()).path(), ""));
}

#[test]
fn a_process_that_is_killed_while_it_compacts_loses_nothing() {
    let reached = |rig: &Rig| rig.mapper.snapshot().stamp().map_or(0, |stamp| seconds(stamp) as u32);
    if let Some(folder) = env::var_os(CHILD_FOLDER) {
        let mut rig = open(folder.as_ref(), "");
        for second in reached(&rig)..1000 {
            live(&mut rig, second);
            println!("\nlived {second}");
        }
        return;
    }
    let (folder, mut random) = (tempdir().unwrap(), ChaCha8Rng::seed_from_u64(1));
    let size = |name: &str| fs::metadata(folder.path().join(name)).map(|file| file.len()).ok();
    for _ in 0..6 {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
        let mut process = command.env(CHILD_FOLDER, folder.path()).stdout(Stdio::piped()).spawn().unwrap();
        // It is killed when the new journal appears, or else just after that has taken the old one's place.
        let mut largest = None;
        while size("journal.new").is_none() && size("journal") >= largest {
            largest = size("journal").max(largest);
            assert!(process.try_wait().unwrap().is_none(), "it never compacted");
            thread::sleep(std::time::Duration::from_micros(random.random_range(0..400)));
        }
        process.kill().unwrap();
        process.wait().unwrap();
        let lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let lived = lines.filter_map(|line| line.strip_prefix("lived ")?.parse::<u32>().ok()).last();
        let mut resumed = open(folder.path(), "");
        assert!(Some(reached(&resumed)) >= lived);
        assert_whole(&mut resumed);
    }
}

#[test]
fn damage_to_a_checkpoint_costs_nothing_and_to_the_history_only_what_it_hit() {
    let (folder, mut rig, _) = compacted();
    let (graph, keyframes) = (rig.graph(), trajectory(&rig.estimate(), 0).len());
    for (name, place) in
        [("journal", 100), ("journal", 3000), ("history/keyframes", 900), ("history/odometry", 900)]
    {
        let damaged = copy(folder.path());
        let mut bytes = fs::read(damaged.path().join(name)).unwrap();
        bytes[place] ^= 0x55;
        fs::write(damaged.path().join(name), bytes).unwrap();
        let mut resumed = open(damaged.path(), "");
        assert_eq!(resumed.graph(), graph);
        let lost = keyframes - trajectory(&resumed.estimate(), 0).len();
        assert!(lost <= usize::from(name == "history/keyframes"), "{name}: {lost}");
    }
    fs::remove_dir_all(folder.path().join("history")).unwrap();
    drop(rig);
    let mut resumed = open(folder.path(), "");
    resumed.send("landmarks", sighting(3.3, circle(3.3), "late", [1.0, 1.0, 0.0]));
    assert_eq!((resumed.graph(), resumed.dropped().as_str()), (graph, "no keyframe for its stamp x1"));
}

#[test]
fn a_compacted_journal_goes_on_under_other_parameters_but_not_in_another_dimension() {
    let (folder, mut rig, _) = compacted();
    let graph = rig.graph();
    drop(rig);
    let refusal =
        Mapper::open(parameters(&format!("state_dir: {:?}, dimension: 3", folder.path()))).unwrap_err();
    assert!(matches!(refusal, JournalError::Dimension { axes: 2, .. }), "{refusal}");
    assert_whole(&mut open(copy(folder.path()).path(), "keyframe_distance: 0.3"));

    let renamed = copy(folder.path());
    let mut other = open(renamed.path(), "robots: [a]");
    other.drive("a/odom", 0.0, 500.0, |_| circle(0.0));
    other.wait(1.0);
    assert!(bytes(&other) < 500_000);
    drop(other);
    fs::rename(renamed.path().join("journal.1"), renamed.path().join("journal")).unwrap();
    assert_eq!(open(renamed.path(), "").graph(), graph, "what the other run did not use is kept");
}

#[test]
fn a_reset_keeps_the_history_beside_its_journal() {
    let (folder, mut rig, _) = compacted();
    rig.mapper.reset();
    laps(&mut rig, 1000..1040);
    drop(rig);
    let kept = tempdir().unwrap();
    for name in ["journal", "history"] {
        fs::rename(folder.path().join(format!("{name}.1")), kept.path().join(name)).unwrap();
    }
    assert_whole(&mut open(kept.path(), ""));
    assert_eq!(trajectory(&open(folder.path(), "").estimate(), 0)[0].0, at(1000.0));
}

#[test]
fn a_journal_of_format_1_stays_untouched_beside_its_compacted_successor() {
    let (folder, first) =
        (tempdir().unwrap(), fs::read(repository("tests/online/format-1.journal")).unwrap());
    fs::write(folder.path().join("journal"), &first).unwrap();
    let mut rig = open(folder.path(), "robots: [a, b]");
    rig.drive("a/odom", 10.0, 510.0, |_| circle(10.0));
    rig.wait(1.0);
    let graph = rig.graph();
    assert!(bytes(&rig) < 500_000 && graph.pose_count() >= 8);
    drop(rig);
    assert_eq!(open(folder.path(), "robots: [a, b]").graph(), graph);
    assert_eq!(fs::read(folder.path().join("journal.1")).unwrap(), first);
}
