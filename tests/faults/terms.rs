//! Delays, mounts, surveys and noise: each is found, named once, and mended by what is recommended.

use cfgo::Dimension;
use cfgo::online::{FindingKind, FitVerdict, Message, Parameters, SensorKind};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::run::{Run, scenario, survey};

fn late_camera(_: f64, mut message: Message) -> Option<Message> {
    if let Message::Landmarks(seen) = &mut message {
        seen.stamp += 600_000_000;
    }
    Some(message)
}

fn settings(run: &Run) -> String {
    run.map.recommended.iter().map(|(name, value)| format!("{name:?}: {value}, ")).collect()
}

#[test]
fn a_late_camera_is_found_and_what_is_recommended_mends_it() {
    let scenario = scenario(30, 0);
    let (sound, run) = (Run::new(&scenario, ""), Run::edited(&scenario, "", 2, late_camera));
    run.assert_error_below(1.5 * sound.error() + 0.03);
    let delay = run.only_finding(SensorKind::Sightings, FindingKind::Delay).value.unwrap();
    assert!((delay - 0.6).abs() < 0.08 && run.map.fit.verdict == FitVerdict::Good, "{delay}");

    let mended = Run::edited(&scenario, &settings(&run), 2, late_camera);
    mended.assert_error_below(1.5 * sound.error() + 0.03);
    assert_eq!((&mended.map.findings[..], &mended.map.recommended[..]), (&[][..], &[][..]));
}

#[test]
fn a_late_camera_is_found_in_space_in_a_fleet_and_before_folding() {
    let (mut spatial, mut fleet) = (scenario(40, 0), scenario(30, 0));
    (spatial.dimension, fleet.robots) = (Dimension::Spatial, 2);
    let of_b = |second, message| match &message {
        Message::Landmarks(seen) if seen.frame.starts_with("b/") => late_camera(second, message),
        _ => Some(message),
    };
    let runs = [
        (Run::edited(&spatial, "dimension: 3", 4, late_camera), None),
        (Run::edited(&fleet, "robots: [a, b]", 4, of_b), Some("b")),
        (Run::edited(&scenario(30, 0), "max_keyframes: 100", 4, late_camera), None),
    ];
    for (run, robot) in runs {
        let finding = run.only_finding(SensorKind::Sightings, FindingKind::Delay);
        assert!(
            (finding.value.unwrap() - 0.6).abs() < 0.15 && finding.robot.as_deref() == robot,
            "{finding:?}"
        );
    }
}

#[test]
fn a_term_that_is_held_is_not_estimated() {
    let held = "corrections: {camera: {sensor: sightings, hold: [delay]}}";
    for settings in [held, "calibrate: ['']"] {
        let run = Run::edited(&scenario(30, 0), settings, 4, late_camera);
        assert!(
            run.map.findings.iter().all(|finding| finding.kind != FindingKind::Delay),
            "{:?}",
            run.map.findings
        );
    }
}

#[test]
fn a_mistyped_survey_is_overruled_unless_it_is_held() {
    let scenario = scenario(0, 5);
    let mut pairs = Parameters::from_yaml(&format!("/**: {{ros__parameters: {{{}}}}}", survey(&scenario)))
        .unwrap()
        .pairs();
    pairs.retain(|(name, _)| name.starts_with("surveyed_landmarks"));
    let (name, right) = pairs.pop().unwrap();
    let place = |value: &dyn ToString| serde_json::from_str::<[f64; 2]>(&value.to_string()).unwrap();
    let [x, y] = place(&right);
    let others: String = pairs.iter().map(|(name, value)| format!("{name}: {value}, ")).collect();
    let mistyped = format!("{others}{name}: [{:?}, {y:?}]", x + 1.5);

    let run = Run::new(&scenario, &mistyped);
    run.assert_error_below(0.06);
    let finding = run.only_finding(SensorKind::Ranges, FindingKind::Shift);
    assert_eq!(finding.target.as_deref(), name.strip_prefix("surveyed_landmarks."));
    let [found_x, found_y] = place(&run.map.recommended.iter().find(|(own, _)| *own == name).unwrap().1);
    assert!((found_x - x).hypot(found_y - y) < 0.1, "{:?}", run.map.recommended);

    let held =
        Run::new(&scenario, &format!("{mistyped}, corrections: {{all: {{sensor: ranges, hold: [survey]}}}}"));
    assert!(
        held.map.landmarks.iter().any(|beacon| beacon.position == [x + 1.5, y, 0.0])
            && !held.map.findings.is_empty()
    );
}

#[test]
fn a_sensor_that_is_worse_than_it_says_is_weighed_by_what_it_is_worth() {
    let scenario = scenario(0, 4);
    let noisy = |settings: &str| {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        Run::edited(
            &scenario,
            &format!("{settings}merge_measurements: false, {}", survey(&scenario)),
            4,
            |second, mut message| {
                if let Message::Ranges(all) = &mut message {
                    all.ranges.iter_mut().for_each(|one| {
                        (one.range, one.variance) = (one.range + random.random_range(-0.3..0.3), 0.0025)
                    });
                }
                (!matches!(message, Message::Ranges(_)) || second % 1.0 < 0.25).then_some(message)
            },
        )
    };
    let run = noisy("");
    run.assert_error_below(0.1);
    let times = run.only_finding(SensorKind::Ranges, FindingKind::Noise).value.unwrap();
    assert!((2.8..4.6).contains(&times) && run.map.fit.verdict == FitVerdict::Good, "{times}");
    assert_eq!(noisy(&settings(&run)).map.findings, []);
}

#[test]
fn corrections_that_make_no_sense_are_refused_by_name() {
    for (given, complaint) in [
        ("{a: {delay: 0.1}}", "`corrections.a.sensor` is missing"),
        ("{a: {sensor: lidar}}", "one of odometry, sightings"),
        ("{a: {sensor: odometry, delay: 0.1}}", "`corrections.a.delay` must be left out"),
        ("{a: {sensor: gnss, robot: c}}", "one of `robots`"),
        ("{a: {sensor: gnss, position: [1.0, 2.0]}}", "[x, y, z]"),
        ("{a: {sensor: gnss, delay: .nan}}", "from -10 to 10"),
        ("{a: {sensor: gnss, hold: [lateness]}}", "a list of some of delay"),
        ("{a: {sensor: gnss, dealy: 0.1}}", "did you mean `corrections.a.delay`"),
    ] {
        let error = Parameters::from_yaml(&format!("/**: {{ros__parameters: {{corrections: {given}}}}}"))
            .unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}
