//! What survives a crash.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use cfgo::Pose;
use cfgo::online::{JournalError, Landmarks, LoopClosure, Mapper};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::{TempDir, tempdir};

use crate::rig::*;

const TAG: [f64; 3] = [2.0, 3.0, 0.0];
/// Tells a test that it is the child process of itself, and where its journal is.
const CHILD_FOLDER: &str = "CFGO_TEST_STATE_DIR";

fn open(folder: &Path, settings: &str) -> Rig {
    Rig::new(&format!("state_dir: {folder:?}, robots: [a, b], {settings}"))
}

fn folder_with(journal: &[u8]) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("journal"), journal).unwrap();
    folder
}

fn resumed(rig: &Rig) -> u64 {
    rig.mapper.statistics().journal.unwrap().resumed
}

/// One second of two robots, with every kind of record.
fn live(rig: &mut Rig, second: u32) {
    let (time, camera) = (f64::from(second), Pose::planar(0.2, 0.1, 0.5));
    let route_of_b = |time| line(3.0) * circle(time);
    rig.send("/tf_static", transform(0.0, "base_link", "camera", camera));
    rig.send(
        "a/landmarks",
        Landmarks { frame: "camera".into(), ..sighting(time, circle(time) * camera, "tag", TAG) },
    );
    rig.send("a/ranges", range(time, "b", 3.0));
    rig.send("a/ranges", range(time + 1e6, "never", 1.0));
    let relative = circle(0.0).inverse() * route_of_b(time);
    rig.send("b/loop_closures", LoopClosure { from_robot: "a".into(), ..closure(0.0, time, relative) });
    for time in [time, time + 0.5] {
        rig.send("a/odom", odometry(time, circle(time)));
        rig.send("b/odom", odometry(time, circle(time)));
    }
    rig.wait(1.0);
}

fn lived(seconds: u32) -> (TempDir, Rig) {
    let folder = tempdir().unwrap();
    let mut rig = open(folder.path(), "max_wait: 3");
    (0..seconds).for_each(|second| live(&mut rig, second));
    (folder, rig)
}

/// This test again, in a process of its own.
fn child(folder: &Path) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]).env(CHILD_FOLDER, folder);
    command.stdout(Stdio::piped());
    command
}

#[test]
fn a_resumed_run_ends_with_the_graph_of_an_unbroken_one() {
    let (folder, first) = lived(10);
    drop(first);
    let mut second = open(folder.path(), "");
    assert!(second.mapper.localize(0, None).is_none());
    (10..20).for_each(|time| live(&mut second, time));
    assert_eq!(second.graph(), lived(20).1.graph());
    drop(second);
    assert_eq!(open(folder.path(), "").graph(), lived(20).1.graph());
}

#[test]
fn a_journal_of_format_1_still_opens() {
    let folder = folder_with(&fs::read(repository("tests/online/format-1.journal")).unwrap());
    let mut rig = open(folder.path(), "merge_measurements: false");
    let map = rig.solve();
    assert_eq!((resumed(&rig), rig.mapper.statistics().waiting), (51, 3));
    assert_eq!((map.graph.pose_count(), map.loop_closures.len(), map.solution.components()), (8, 6, 1));
    assert_near(landmark(&map, "tag").position, TAG, 1e-6);
    assert!(path_error(&map, 1, |time| line(3.0) * circle(time)) < 1e-6);
}

#[test]
fn a_journal_of_format_1_is_carried_on_and_kept_untouched_beside_its_successor() {
    let released = fs::read(repository("tests/online/format-1.journal")).unwrap();
    let folder = folder_with(&released);
    let mut rig = open(folder.path(), "");
    let poses = rig.graph().pose_count();
    (10..15).for_each(|second| live(&mut rig, second));
    let graph = rig.graph();
    drop(rig);
    assert!(graph.pose_count() > poses);
    assert_eq!(open(folder.path(), "").graph(), graph);
    assert!(fs::read(folder.path().join("journal")).unwrap().starts_with(b"cfgo journal 4\n"));
    assert_eq!(fs::read(folder.path().join("journal.1")).unwrap(), released);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn what_is_whole_comes_back_wherever_the_journal_is_cut() {
    let (folder, mut rig) = lived(100);
    let whole = fs::read(folder.path().join("journal")).unwrap();
    assert!(whole.len() > 1 << 16, "it has to be longer than one read");
    let record_end =
        |start: &usize| Some(start + 8 + u32::from_le_bytes(*whole.get(*start..)?.first_chunk()?) as usize);
    let ends: Vec<usize> =
        std::iter::successors(Some("cfgo journal 1\n".len()), record_end).skip(1).collect();
    let poses = rig.graph().pose_count();

    let mut random = ChaCha8Rng::seed_from_u64(3);
    for cut in (0..30).chain([whole.len()]).chain((0..150).map(|_| random.random_range(0..whole.len()))) {
        // A power cut can also leave zeros where data should be.
        let zeros = if cut % 2 == 0 || cut < 30 { 0 } else { 4096 };
        let damaged = [&whole[..cut], &vec![0; zeros]].concat();
        let intact = |end: &&usize| damaged.get(..**end) == Some(&whole[..**end]);
        let (folder, records) = (folder_with(&damaged), ends.iter().take_while(intact).count() as u64);
        let mut rig = open(folder.path(), "");
        assert_eq!(resumed(&rig), records, "cut at {cut}");
        assert!(cut < whole.len() || rig.graph().pose_count() == poses);
        rig.send("a/odom", odometry(200.0, circle(200.0)));
        let graph = rig.graph();
        drop(rig);
        let mut again = open(folder.path(), "");
        assert_eq!((resumed(&again), again.graph()), (records + 1, graph), "cut at {cut}");
    }
}

#[test]
fn a_damaged_byte_costs_one_record() {
    let (folder, rig) = lived(10);
    drop(rig);
    let (whole, records) =
        (fs::read(folder.path().join("journal")).unwrap(), resumed(&open(folder.path(), "")));
    let mut random = ChaCha8Rng::seed_from_u64(4);
    for _ in 0..100 {
        let mut damaged = whole.clone();
        damaged[random.random_range(15..whole.len())] ^= random.random_range(1..=255);
        assert_eq!(resumed(&open(folder_with(&damaged).path(), "")), records - 1);
    }
}

#[test]
fn a_process_that_is_killed_keeps_all_up_to_its_last_tick() {
    let last_second = |rig: &Rig| rig.mapper.snapshot().stamp().map_or(0, |stamp| seconds(stamp) as u32);
    if let Some(folder) = env::var_os(CHILD_FOLDER) {
        let mut rig = open(folder.as_ref(), "keyframe_distance: 0");
        for second in last_second(&rig)..100_000 {
            live(&mut rig, second);
            println!("\nlived {second}");
        }
        return;
    }
    let (folder, mut random) = (tempdir().unwrap(), ChaCha8Rng::seed_from_u64(5));
    for _ in 0..8 {
        let mut process = child(folder.path()).spawn().unwrap();
        let lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut reports = lines.filter_map(|line| line.strip_prefix("lived ")?.parse::<u32>().ok());
        let seen = reports.nth(random.random_range(0..40)).unwrap();
        process.kill().unwrap();
        process.wait().unwrap();
        let mut rig = open(folder.path(), "keyframe_distance: 0");
        let reached = last_second(&rig);
        assert!(reached >= reports.last().unwrap_or(seen));
        assert!(rig.graph().pose_count() > 4 * reached as usize, "nothing is missing on the way");
    }
}

#[test]
fn on_a_full_disk_mapping_goes_on_and_the_journal_catches_up_later() {
    let Some(folder) = env::var_os(CHILD_FOLDER) else {
        let output = child(tempdir().unwrap().path()).output().unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    };
    let limit_files_to = |bytes| {
        let limit = libc::rlimit { rlim_cur: bytes, rlim_max: 1 << 30 };
        // SAFETY: the pointer is to a live value, and this process runs no other test.
        let outcome = unsafe {
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            libc::setrlimit(libc::RLIMIT_FSIZE, &raw const limit)
        };
        assert_eq!(outcome, 0);
    };
    let error = |rig: &Rig| rig.mapper.statistics().journal.unwrap().error;
    limit_files_to(0);
    let mut rig = open(folder.as_ref(), "");
    assert!(error(&rig).is_some() && logged("cannot write the journal") == 1);
    limit_files_to(3000);
    (0..20).for_each(|second| live(&mut rig, second));
    assert!(error(&rig).is_some() && logged("cannot write the journal") == 2);

    limit_files_to(1 << 30);
    rig.wait(0.1);
    assert_eq!((error(&rig), rig.graph()), (None, lived(20).1.graph()));
    drop(rig);
    assert_eq!(open(folder.as_ref(), "").graph(), lived(20).1.graph());
}

#[test]
fn a_second_mapper_on_the_same_folder_is_refused() {
    let (folder, rig) = lived(1);
    let again = || Mapper::open(parameters(&format!("state_dir: {:?}", folder.path())));
    assert!(matches!(again(), Err(JournalError::Locked(_))));
    drop(rig);
    assert!(again().is_ok());
}

#[test]
fn a_reset_and_a_jump_of_the_clock_keep_the_old_journal() {
    let (folder, mut rig) = lived(10);
    let first = rig.graph();
    rig.mapper.reset();
    rig.mapper.reset();
    (0..10).chain(0..5).for_each(|second| live(&mut rig, second));
    let last = rig.graph();
    assert_eq!((rig.mapper.epoch(), last.pose_count()), (3, lived(5).1.graph().pose_count()));
    drop(rig);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
    let kept = folder_with(&fs::read(folder.path().join("journal.1")).unwrap());
    assert_eq!((open(kept.path(), "").graph(), open(folder.path(), "").graph()), (first, last));
}

#[test]
fn a_journal_is_rebuilt_under_the_parameters_of_the_new_run() {
    let (folder, rig) = lived(10);
    drop(rig);
    let mut alone =
        Rig::new(&format!("state_dir: {:?}, robots: [b], dimension: 3, keyframe_distance: 0", folder.path()));
    assert_eq!((alone.graph().pose_count(), logged("not in `robots`")), (20, 1));
    drop(alone);
    assert_eq!(open(folder.path(), "").graph(), lived(10).1.graph());
}

#[test]
fn a_file_that_is_not_ours_to_read_is_never_overwritten() {
    let later = folder_with(b"cfgo journal 5\nof a later release");
    let refusal = Mapper::open(parameters(&format!("state_dir: {:?}", later.path()))).unwrap_err();
    assert!(matches!(refusal, JournalError::Format { format: 5, .. }));
    assert_eq!(fs::read(later.path().join("journal")).unwrap(), b"cfgo journal 5\nof a later release");

    let diary = folder_with(b"Dear diary");
    assert_eq!(resumed(&open(diary.path(), "")), 0);
    assert_eq!(fs::read(diary.path().join("journal.1")).unwrap(), b"Dear diary");
}
