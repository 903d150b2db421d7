//! A journal of format 2, as the first release with that format wrote it. Its files are never edited.

use std::fs;

use crate::rig::*;
use crate::support::*;

/// Two simulated robots in 3D with every sensor: a checkpoint, its history, and then records with a fold among them.
#[test]
fn a_journal_of_format_2_still_opens() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("history")).unwrap();
    for name in ["journal", "history/keyframes", "history/odometry.a", "history/odometry.b"] {
        fs::copy(repository("tests/lifelong/format-2").join(name), folder.path().join(name)).unwrap();
    }
    let settings = "dimension: 3, robots: [a, b], keyframe_distance: 0.5, keyframe_angle: 0.5";
    let mut rig = Rig::new(&format!("state_dir: {:?}, {settings}", folder.path()));
    let graph = rig.graph();
    assert_eq!((graph.pose_count(), rig.mapper.statistics().folded), (20, 129));
    assert_eq!((graph.landmark_count(), graph.datum()), (15, Some([48.0, 11.0, 500.0])));

    rig.send("a/landmarks", sighting(3.3, circle(0.0), "underfoot", [0.0; 3]));
    let map = rig.estimate();
    assert_eq!(trajectory(&map, 0).len() + trajectory(&map, 1).len(), 149);
    assert_near(landmark(&map, "tag1").position, [2.83, -3.25, 0.96], 0.3);
    assert_near(landmark(&map, "underfoot").position, [2.54, -0.08, 0.13], 0.3);
}
