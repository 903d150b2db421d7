//! The verdict on the fit, and the warnings that go with it.

use cfgo::online::{Finding, FindingKind, FitVerdict, Message, SensorKind};

use crate::run::{Run, scenario, survey};

#[test]
fn no_clean_drive_gets_a_warning_or_a_correction() {
    for seed in 0..20 {
        let (landmarks, beacons) = [(30, 0), (0, 4), (20, 3), (0, 0)][seed as usize % 4];
        let mut scenario = scenario(landmarks, beacons);
        (scenario.seed, scenario.seconds, scenario.closures) = (seed, 100.0, f64::from(seed % 4 >= 2));
        let settings = if seed % 8 == 1 { survey(&scenario) } else { String::new() };
        let run = Run::edited(&scenario, &settings, 4, |_, message| Some(message));
        let said = (&run.map.warnings[..], run.map.calibration.to_string(), run.mapper.statistics().problems);
        assert_eq!((said.0, said.1.as_str()), (&[][..], ""), "seed {seed}");
        assert!(said.2.iter().all(|problem| problem.dropped), "seed {seed}: {:?}", said.2);
        assert!(
            run.map.fit.sensors.iter().all(|sensor| sensor.residual < 1.1),
            "seed {seed}: {:?}",
            run.map.fit
        );
    }
}

#[test]
fn odometry_alone_is_unchecked() {
    let mut scenario = scenario(0, 0);
    scenario.seconds = 20.0;
    assert_eq!(Run::new(&scenario, "").map.fit.verdict, FitVerdict::Unchecked);
    scenario.landmarks = 30;
    assert_eq!(Run::new(&scenario, "").map.fit.verdict, FitVerdict::Good);
}

#[test]
fn a_wrong_tag_size_among_surveyed_beacons_is_found_or_else_is_a_poor_fit() {
    let mut scenario = scenario(30, 4);
    (scenario.faults.tag_scale, scenario.seconds) = (1.25, 80.0);
    let run = Run::new(&scenario, &survey(&scenario));
    let scale = run.only_finding(SensorKind::Sightings, FindingKind::Scale).value.unwrap();
    assert!((scale - 1.25).abs() < 0.02 && run.map.fit.verdict == FitVerdict::Good, "{scale}");

    let held = "reject_outliers: false, corrections: {tags: {sensor: sightings, hold: [scale]}}";
    let run = Run::new(&scenario, &format!("{held}, {}", survey(&scenario)));
    assert!(
        run.map.findings.iter().all(|finding| finding.kind == FindingKind::Unexplained),
        "{:#?}",
        run.map.findings
    );
    assert_eq!(
        (run.map.fit.verdict, run.calibrated("odometry_distance_scale")),
        (FitVerdict::Poor, vec![1.0])
    );
}

#[test]
fn a_wrong_tag_size_with_only_odometry_against_it_is_named_as_one_of_two_causes() {
    let mut scenario = scenario(30, 0);
    scenario.faults.tag_scale = 1.25;
    let run = Run::new(&scenario, "");
    assert_eq!(run.warnings("or else the tag size").len(), 1, "{:?}", run.map.warnings);
}

#[test]
fn rejecting_every_loop_closure_gives_a_warning_even_if_there_is_only_one() {
    let mut scenario = scenario(0, 0);
    (scenario.closures, scenario.faults.closure_error) = (1.0, 30.0);
    let mut closures = 0;
    let only_one = |_, message| {
        closures += usize::from(matches!(message, Message::LoopClosure(_)));
        (closures <= 1 || !matches!(message, Message::LoopClosure(_))).then_some(message)
    };
    let run = Run::edited(&scenario, "", 2, only_one);
    assert_eq!((run.map.rejected.len(), run.map.fit.verdict), (1, FitVerdict::Unchecked));
    assert_eq!(run.warnings("could check the odometry is rejected").len(), 1, "{:?}", run.map.warnings);
}

#[test]
fn a_poor_fit_has_a_finding_where_nothing_is_corrected() {
    let mut scenario = scenario(30, 4);
    (scenario.faults.tag_scale, scenario.seconds) = (1.25, 40.0);
    let settings = format!("covariances_as_given: true, reject_outliers: false, {}", survey(&scenario));
    let map = Run::new(&scenario, &settings).map;
    let kinds: Vec<_> = map.findings.iter().map(|finding| finding.kind).collect();
    assert_eq!((map.fit.verdict, kinds.first()), (FitVerdict::Poor, Some(&FindingKind::Unexplained)));
}

/// A camera's own axes, with `z` forwards, are no fault that the search knows.
#[test]
fn a_fault_that_no_term_mends_gets_no_cause_and_no_calibration() {
    for seed in 0..3 {
        let mut scenario = scenario(30, 0);
        (scenario.seed, scenario.seconds) = (seed, 60.0);
        let run = Run::edited(&scenario, "", 6, |_, mut message| {
            if let Message::Landmarks(seen) = &mut message {
                for landmark in &mut seen.landmarks {
                    let [x, y, z] = landmark.position;
                    landmark.position = [-y, -z, x];
                }
            }
            Some(message)
        });
        let map = &run.map;
        assert_eq!((map.fit.verdict, map.calibration.to_string()), (FitVerdict::Poor, String::new()));
        let is_unexplained = |finding: &Finding| finding.kind == FindingKind::Unexplained;
        assert!(map.findings.iter().all(is_unexplained), "seed {seed}: {:#?}", map.findings);
    }
}

#[test]
fn landmarks_that_all_seem_moved_are_a_poor_fit_even_after_folding() {
    let mut scenario = scenario(12, 4);
    scenario.seconds = 170.0;
    let settings = format!("max_keyframes: 60, {}", survey(&scenario));
    let run = Run::edited(&scenario, &settings, 2, |second, mut message| {
        if let (Message::Landmarks(seen), true) = (&mut message, second > 80.0) {
            for landmark in &mut seen.landmarks {
                let number: usize = landmark.id.trim_start_matches("tag").parse().unwrap();
                landmark.id = format!("tag{}", (number + 1) % 12);
            }
        }
        Some(message)
    });
    let finding = run.only_finding(SensorKind::Sightings, FindingKind::Unexplained);
    assert!(finding.cause.contains("too unlikely") && run.map.fit.verdict == FitVerdict::Poor, "{finding}");
}
