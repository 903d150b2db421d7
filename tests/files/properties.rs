//! Seeded properties of the readers and writers. For a longer run, set `PROPTEST_CASES` and `PROPTEST_RNG_SEED`.

use cfgo::graph::Site;
use cfgo::io::file::{self, Map, NoiseModel, ReadOptions};
use cfgo::{
    Between, Dimension, Graph, Noise, PointInformation, PointPrior, Pose, PoseInformation, PoseNoise,
    PosePrior, Range, Sighting,
};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::native::{VERSION_1, VERSION_1_FLEET, VERSION_2, VERSION_3};
use crate::support::*;

fn seeded() -> ProptestConfig {
    let defaults = ProptestConfig::default();
    let rng_seed =
        if matches!(defaults.rng_seed, RngSeed::Random) { RngSeed::Fixed(1) } else { defaults.rng_seed };
    ProptestConfig { rng_seed, failure_persistence: None, ..defaults }
}

/// What a factor is made from: its kind, its two ends, whether it has a sensor offset, and numbers.
type Recipe = (u8, [Index; 2], bool, [f64; 12]);

/// A dense semidefinite matrix, which is singular where the last number is negative.
fn gram<const N: usize>(n: &[f64; 12]) -> [[f64; N]; N] {
    let entry = |a: usize, b: usize| n[a] * n[b] + n[a + 5] * n[b + 5] + f64::from(a == b) * n[11].max(0.0);
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}

fn build(planar: bool, pose_ids: Vec<String>, landmark_ids: Vec<String>, recipes: Vec<Recipe>) -> Graph {
    let mut graph = Graph::new(if planar { Dimension::Planar } else { Dimension::Spatial });
    let poses: Vec<_> = pose_ids.iter().map(|id| graph.pose(id)).collect();
    let landmarks: Vec<_> = landmark_ids.iter().map(|id| graph.landmark(id)).collect();
    let point = |n: &[f64]| [n[0], n[1], if planar { 0.0 } else { n[2] }];
    let pose = |n: &[f64]| match planar {
        true => Pose::planar(n[0], n[1], n[2]),
        false => Pose::spatial(point(n), [n[3], n[4], n[5], 1.0]).unwrap(),
    };
    graph
        .add_trusted(Between::new(poses[0], poses[1], pose(&[1.0; 6]), PoseNoise::sigmas(1.0, 1.0)))
        .unwrap();
    for (kind, [from, to], is_mounted, n) in recipes {
        let (from, other) = (*from.get(&poses), *to.get(&poses));
        let mount = if is_mounted { pose(&n[6..]) } else { Pose::identity() };
        let target: Site =
            if n[0] < 1.0 { (*to.get(&landmarks)).into() } else { other.offset(mount.position()) };
        let (noise, pose_noise) =
            (Noise::from_weight(n[10].exp()), PoseNoise::from_weights(n[10].exp(), n[11].exp()));
        let (of_pose, of_point) =
            (PoseInformation::new(gram(&n)).unwrap(), PointInformation::new(gram(&n)).unwrap());
        graph.set_initial_pose(other, pose(&n[3..])).unwrap();
        // The graph refuses the self-edges among these.
        let _ = match kind {
            0 => graph.add(Between::new(from, other, pose(&n), pose_noise).with_sensors(mount, mount)),
            1 => graph.add(Sighting::new(from, target, point(&n[1..]), noise)),
            2 => graph.add(Range::new(from, target, n[1].abs(), noise)),
            3 => graph.add(PosePrior::new(from, pose(&n), pose_noise).with_sensor(mount)),
            4 => graph.add(PointPrior::new(target, point(&n[1..]), noise)),
            5 => graph.add(Between::full(from, other, pose(&n), of_pose).with_sensors(mount, mount)),
            6 => graph.add(Sighting::full(from, target, point(&n[1..]), of_point)),
            7 => graph.add(PosePrior::full(from, pose(&n), of_pose).with_sensor(mount)),
            _ => graph.add(PointPrior::full(target, point(&n[1..]), of_point)),
        };
    }
    graph
}

fn graphs() -> impl Strategy<Value = Graph> {
    let ids = || {
        prop_oneof![btree_set("[0-9]", 2..5), btree_set("[AB][0-9]", 2..5), btree_set("(?s).{0,4}", 2..5)]
            .prop_map(Vec::from_iter)
    };
    let recipe = (
        prop_oneof![3 => 0..5u8, 1 => 5..9u8],
        any::<[Index; 2]>(),
        prop::bool::weighted(0.1),
        prop::array::uniform12(-3.0..3.0),
    );
    (any::<bool>(), ids(), ids(), vec(recipe, 0..8))
        .prop_map(|(planar, poses, landmarks, recipes)| build(planar, poses, landmarks, recipes))
}

const RARE_RECORDS: &str = "VERTEX_PLANE 9 0 0 1 1\nFIX 9\nEDGE_SE3_PLANE 0 9 0 0.1 1 1 2 0 0 2 0 3\nEQUIV 0 1\n\
    EDGE_SE3_PRIORXY 1 1 2 3 1 2\nEDGE_SE3:EXPMAP 0 1 1 0 0 0 0 0 1\nPOINT3 1 5 1 2 3 1 2 0 1 0 4\n\
    EDGE_SE3_PRIORVEC 1 0 0 1 0 1 1 2 0 0 3 0 4\nEDGE_POINTXYZ 5 6 1 1 1 1 0 0 0 0 2\n";

/// Sound files of every format, with their names.
fn samples() -> impl Strategy<Value = (&'static str, String)> {
    let generated = (select(&["a.g2o", "a.pyfg", "a.cfgo"][..]), graphs())
        .prop_map(|(name, graph)| (name, written(name, &Map::new(&graph)).0));
    let kept = select(
        &[
            ("a.cfgo", VERSION_1),
            ("a.cfgo", VERSION_1_FLEET),
            ("a.cfgo", VERSION_2),
            ("a.cfgo", VERSION_3),
            ("a.toro", SQUARE),
            ("a.g2o", RARE_RECORDS),
        ][..],
    );
    prop_oneof![3 => generated, 1 => kept.prop_map(|(name, text)| (name, text.to_owned()))]
}

const AWKWARD_WORDS: &str = "0 -0 -1 1e-320 1e308 -1e15 1e40 nan inf 1,5 1,500 , # % %ff - 4294967296 \u{e9} \n \
    170141183460469231731687303715884105727 -9223372036854775809 FIX EDGE2 EDGE3 BR LANDMARK ODOMETRY EDGE_POINTXY \
    EDGE_SE3_PRIORVEC EDGE_SE3_PRIORQUAT EDGE_SE2_OFFSET EDGE_RANGE VERTEX3 custom row term direction end rejected \
    information frame root freedom datum POINT3 EDGE_SE3_PLANE";

/// A file is refused in one line that names it, or gives a graph that is sound and can be stored.
fn assert_handled(name: &str, bytes: &[u8]) {
    for noise in [NoiseModel::Isotropic, NoiseModel::Full] {
        let mut options = ReadOptions::default();
        options.noise = noise;
        match file::read_from(bytes, name, &options) {
            Err(error) => assert!(error.to_string().starts_with(name) && !error.to_string().contains('\n')),
            Ok(file) => {
                assert!(initial_cost(file.graph()).is_finite());
                let text = native_text(file.graph());
                assert_eq!(native_text(read("b.cfgo", &text).graph()), text);
                for name in ["b.g2o", "b.pyfg"] {
                    let (text, _) = written(name, &Map::new(file.graph()).with_matrices_of(&file));
                    assert!(!text.contains(" NaN ") && !text.ends_with(" NaN\n"), "{text}");
                }
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn cfgo_holds_any_graph_exactly(graph in graphs()) {
        prop_assert_eq!(read("a.cfgo", native_text(&graph)).into_graph(), graph);
    }

    #[test]
    fn a_foreign_format_keeps_the_cost_or_says_why_not(graph in graphs(), name in select(&["a.g2o", "a.pyfg"][..])) {
        let (text, notes) = written(name, &Map::new(&graph));
        let is_full = notes.iter().any(|note| note.contains("--noise full"));
 let again = if is_full { read_full(name, text) } else { read(name, text) }.into_graph();
        prop_assert_eq!((again.pose_count(), again.landmark_count()), (graph.pose_count(), graph.landmark_count()));
        if !notes.iter().any(|note| note.contains("changes the objective") || note.contains("left out")) {
            assert_close(initial_cost(&again), initial_cost(&graph), if is_full { 1e-6 } else { 1e-9 });
        }
    }

    #[test]
    fn the_order_of_lines_changes_nothing(
        graph in graphs(),
        name in select(&["a.g2o", "a.pyfg"][..]),
        swaps in vec(any::<[Index; 2]>(), 30),
    ) {
        let (text, _) = written(name, &Map::new(&graph));
        let mut lines: Vec<_> = text.lines().collect();
        let count = lines.len();
        swaps.iter().for_each(|[a, b]| lines.swap(a.index(count), b.index(count)));
        let [tidy, shuffled] = [text.clone(), lines.join("\n")].map(|text| read(name, text).into_graph());
        prop_assert_eq!(pose_ids(&shuffled), pose_ids(&tidy));
        assert_close(initial_cost(&shuffled), initial_cost(&tidy), 1e-9);
    }

    #[test]
    fn wrong_words_are_handled(
        (name, text) in samples(),
        changes in vec((any::<Index>(), select(AWKWARD_WORDS.split(' ').collect::<Vec<_>>())), 1..4),
    ) {
        let spaced = text.replace('\n', " \n ");
        let mut words: Vec<_> = spaced.split(' ').collect();
        for (at, word) in changes {
            *at.get_mut(&mut words) = word;
        }
        assert_handled(name, words.join(" ").as_bytes());
    }

    #[test]
    fn wrong_bytes_are_handled(
        (name, text) in samples(),
        is_packed in any::<bool>(),
        changes in vec(any::<(Index, u8)>(), 0..4),
        cut in any::<Option<Index>>(),
    ) {
        let mut bytes = if is_packed { gzip(text) } else { text.into_bytes() };
        for (at, byte) in changes {
            *at.get_mut(&mut bytes) = byte;
        }
        assert_handled(name, &bytes[..cut.map_or(bytes.len(), |at| at.index(bytes.len()))]);
    }
}
