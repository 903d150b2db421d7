//! Parameters, their files and their documentation.

use std::fs;
use std::time::Duration;

use cfgo::Dimension;
use cfgo::online::{ParameterValue, Parameters, TopicKind};

use crate::rig::{parameters, repository, yaml};

fn refusal(settings: &str) -> String {
    Parameters::from_yaml(&yaml(settings)).unwrap_err().to_string()
}

#[test]
fn backend_yaml_lists_every_parameter_with_its_default() {
    let listed = Parameters::pairs_from_file(&repository("config/backend.yaml")).unwrap();
    assert_eq!(listed, Parameters::default().pairs());
}

#[test]
fn the_reference_lists_every_parameter_with_its_default() {
    let page = fs::read_to_string(repository("docs/parameters.md")).unwrap();
    let row = |line: &str| {
        let (name, rest) = line.strip_prefix("| `")?.split_once("` | `")?;
        Parameters::pair_from_argument(&format!("{name}:={}", rest.split_once('`')?.0)).ok()
    };
    assert_eq!(page.lines().filter_map(row).collect::<Vec<_>>(), Parameters::default().pairs());

    let groups = parameters("range_topics: {LABEL: {topic: t, target: B}}, surveyed_landmarks: {ID: [0, 0]}");
    for (name, _) in groups.pairs() {
        assert!(page.contains(&format!("| `{name}` |")), "{name} is not in the reference");
    }
}

#[test]
fn every_shipped_file_and_every_example_in_the_reference_loads() {
    let files = fs::read_dir(repository("config")).unwrap().map(|entry| entry.unwrap().path());
    let files = files.filter(|path| path.extension().is_some_and(|extension| extension == "yaml"));
    let loaded: Result<Vec<_>, _> = files.map(|path| Parameters::from_file(&path)).collect();
    assert!(loaded.unwrap().len() >= 2);

    let page = fs::read_to_string(repository("docs/parameters.md")).unwrap();
    let examples = page.split("```yaml").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let loaded: Result<Vec<_>, _> = examples.map(Parameters::from_yaml).collect();
    assert!(loaded.unwrap().len() >= 3);
}

#[test]
fn a_misspelt_parameter_is_refused_with_the_nearest_right_one() {
    for (settings, wrong, right) in [
        ("solve_perod: 2.0", "solve_perod", "solve_period"),
        ("dimensions: 3", "dimensions", "dimension"),
        ("keyframe: {distance: 1}", "keyframe.distance", "keyframe_distance"),
        ("use_simtime: true", "use_simtime", "use_sim_time"),
        ("surveyed_landmark: {B1: [1, 2]}", "surveyed_landmark.B1", "surveyed_landmarks.B1"),
        ("range_topics: {uwb: {taget: B1}}", "range_topics.uwb.taget", "range_topics.uwb.target"),
    ] {
        assert_eq!(refusal(settings), format!("unknown parameter `{wrong}`: did you mean `{right}`?"));
    }
}

#[test]
fn an_ill_typed_or_impossible_value_is_refused_by_name() {
    for (settings, words) in [
        ("solve_period: fast", "`solve_period` must be a number, not \"fast\""),
        ("solve_period: 0", "`solve_period` must be from 0.001"),
        ("solve_period: .nan", "`solve_period` must be from"),
        ("max_wait: .inf", "`max_wait` must be from"),
        ("dimension: 4", "`dimension` must be from 2 to 3"),
        ("dimension: 2.5", "`dimension` must be an integer"),
        ("publish_tf: 1", "`publish_tf` must be true or false"),
        ("robots: a", "`robots` must be a list"),
        ("robots: [a, a]", "`robots` must be different names"),
        ("robots: [a, '']", "`robots` must be different names"),
        ("robots: [robot-1]", "`robots` must be different names"),
        ("datum: [8.4, 49.0]", "`datum` must be [latitude, longitude, height]"),
        ("datum: [151.2, -33.9, 0.0]", "`datum` must be [latitude, longitude, height]"),
        ("noise_model: diagonal", "`noise_model` must be `full` or `isotropic`"),
        ("localize_only: true", "`localize_only` must be false while no `map_file`"),
        ("base_frame: odom", "`base_frame` must be another frame"),
        ("calibrate: [wheels]", "`calibrate` must be a list of some of range_scale"),
        ("odometry_turn_scale: [1.0, 1.1]", "one for each of `robots`"),
        ("odometry_veer: 2", "`odometry_veer` must be from -1 to 1"),
        ("beacon_heights: {B: -1}", "`beacon_heights.B` must be from 0"),
        ("map_frame: ''", "`map_frame` must be"),
        ("surveyed_landmarks: {B: [1]}", "`surveyed_landmarks.B` must be [x, y]"),
        ("surveyed_landmarks: {B: [1, .nan]}", "`surveyed_landmarks.B` must be [x, y]"),
        ("dimension: 3, surveyed_landmarks: {B: [1, 2]}", "`surveyed_landmarks.B` must be [x, y, z]"),
        ("range_topics: {u: {topic: t}}", "`range_topics.u.target` is missing"),
        (
            "range_topics: {u: {topic: odom, target: B}}",
            "`range_topics.u.topic` must be a topic that has no other",
        ),
        ("robots: [a, b], range_topics: {u: {topic: t, target: B}}", "`range_topics.u.robot` is missing"),
        (
            "robots: [a, b], range_topics: {u: {topic: t, robot: a, target: a}}",
            "`range_topics.u.target` must be",
        ),
    ] {
        assert!(refusal(settings).contains(words), "{settings}: {}", refusal(settings));
    }
}

#[test]
fn what_ros_accepts_is_accepted() {
    assert_eq!(parameters("solve_period: 2").solve_period(), Duration::from_secs(2));
    assert!(!parameters("publish_tf: off").publish_tf());
    assert!(parameters("use_sim_time: true").use_sim_time());
    let own =
        "robots: [], start_type_description_service: true, qos_overrides: {/tf: {publisher: {depth: 5}}}";
    assert_eq!(parameters(own), Parameters::default());
}

#[test]
fn a_file_holds_under_any_node_name_and_beside_other_nodes() {
    let (ours, other) = ("{ros__parameters: {dimension: 3}}", "amcl: {ros__parameters: {alpha1: 0.2}}");
    for file in [
        format!("cfgo: {ours}"),
        format!("/robot/mapper: {ours}"),
        format!("robot: {{mapper: {ours}}}"),
        format!("\u{feff}/**/cfgo: {ours}\n{other}"),
        format!("{other}\nmapper: {ours}"),
        format!("{other}\n/**: {ours}"),
        format!("cfgo: {ours}\n/**: {{ros__parameters: {{dimension: 2}}}}"),
    ] {
        assert_eq!(Parameters::from_yaml(&file).unwrap().dimension(), Dimension::Spatial, "{file}");
    }
    for (file, words) in [
        (format!("/a/cfgo: {ours}\n/b/cfgo: {ours}"), "which of the nodes /a/cfgo, /b/cfgo"),
        ("dimension: 3".to_owned(), "no `ros__parameters`"),
        ("[unclosed".to_owned(), "not YAML"),
    ] {
        assert!(Parameters::from_yaml(&file).unwrap_err().to_string().contains(words), "{file}");
    }
}

#[test]
fn a_node_takes_the_sections_that_match_its_name() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let matches = |pattern: &str| {
        fs::write(&file, format!("'{pattern}': {{ros__parameters: {{dimension: 3}}}}")).unwrap();
        !Parameters::pairs_for_node(file.path(), "/hall/a/cfgo").unwrap().is_empty()
    };
    assert!(
        ["/**", "/**/cfgo", "/*/*/cfgo", "hall/a/cfgo", "/hall/**", "/hall/a/**/cfgo"]
            .into_iter()
            .all(matches)
    );
    assert!(!["cfgo", "/*", "/*/cfgo", "/hall/b/cfgo", "/**/amcl"].into_iter().any(matches));
}

#[test]
fn a_file_in_utf_16_is_read_as_the_clean_one() {
    let (file, text) = (tempfile::NamedTempFile::new().unwrap(), yaml("output_dir: Höfe") + "\r\n");
    for mark in ["\u{feff}", ""] {
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            fs::write(&file, Vec::from_iter(mark.encode_utf16().chain(text.encode_utf16()).flat_map(bytes)))
                .unwrap();
            assert_eq!(Parameters::from_file(file.path()), Parameters::from_yaml(&text));
        }
    }
}

#[test]
fn an_argument_is_read_as_yaml_and_the_last_one_holds() {
    let pair = |argument| Parameters::pair_from_argument(argument).unwrap();
    assert_eq!(pair("fiducial_prefix:=tag36h11:").1, ParameterValue::Text("tag36h11:".into()));
    assert_eq!(pair("state_dir:=").1, ParameterValue::Text(String::new()));
    assert!(Parameters::pair_from_argument("dimension=3").is_err());
    let parameters = Parameters::from_pairs(["robots:=[x]", "robots:=[a, b]"].map(pair)).unwrap();
    assert_eq!(parameters.robots(), ["a", "b"]);
}

#[test]
fn the_topics_follow_from_the_parameters() {
    let fleet = parameters("robots: [a, b], range_topics: {u: {topic: /uwb, robot: b, target: a}}");
    let topics = fleet.topics();
    let names: Vec<_> = topics.iter().map(|topic| topic.name.as_str()).collect();
    let of_b = ["b/odom", "b/landmarks", "b/ranges", "b/loop_closures", "/uwb", "/tf", "/tf_static"];
    assert_eq!(names[4..11], of_b);
    assert_eq!(names[11..], ["a/gps/fix", "a/imu/data", "b/gps/fix", "b/imu/data"]);
    assert_eq!((topics[8].kind, topics[8].robot), (TopicKind::Range, Some(1)));
    assert_eq!(Parameters::from_pairs(fleet.pairs()), Ok(fleet));
}
