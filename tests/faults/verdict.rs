//! The verdict on the fit, and the warnings that go with it.

use cfgo::online::{FindingKind, FitVerdict, Message, SensorKind};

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
