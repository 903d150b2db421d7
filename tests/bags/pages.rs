//! `cfgo replay --report`.

use std::fs;

use cfgo::io::bag::BagWriter;
use cfgo::io::plot::Page;
use cfgo::online::{FitVerdict, Message, Parameters};
use tempfile::tempdir;

use crate::support::{carried, cfgo, record, replay, scenario};

/// What follows the first `start`, up to the next `end`.
#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

#[track_caller]
fn number(element: &str, attribute: &str) -> f64 {
    between(element, &format!(" {attribute}=\""), "\"").parse().unwrap()
}

#[test]
fn the_page_has_the_findings_first_and_marks_their_places_and_spells() {
    let (folder, mut scenario) = (tempdir().unwrap(), carried());
    scenario.wrong_ids = 0.03;
    record(&scenario, &folder.path().join("bag"));
    let result = cfgo(folder.path(), "replay bag --json -p map_frame:=site --report page.html").json();
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();

    let headings: Vec<_> = page.split("<h2>").skip(1).map(|rest| rest.split('<').next().unwrap()).collect();
    assert_eq!(headings[..4], ["Findings", "Map", "Residuals", "Parameters"]);
    assert!(between(&page, "<h1>bag</h1>", "<h2>").contains("Fit good, 1 finding."));
    assert!(between(&page, "<h2>Findings", "<h2>").contains("odometry · void · "));
    assert_eq!(between(&page, "<h2>Map", "<h2>").matches("href=\"#finding-1\"").count(), 1);
    assert!(between(&page, "<pre>", "</pre>").contains("map_frame: &quot;site&quot;"));

    let odometry = between(&page, "<h3>odometry", "</figure>");
    let (border, spell) = (between(odometry, "\"border\"", ">"), between(odometry, "\"spell\"", ">"));
    let seconds = |dots: f64| dots / number(border, "width") * scenario.seconds;
    let (start, length) = (seconds(number(spell, "x")), seconds(number(spell, "width")));
    let first = scenario.drive().unwrap().stamp(0.0) as f64 / 1e9;
    let [from, to] = ["start", "end"].map(|name| result["findings"][0][name].as_f64().unwrap() - first);
    assert!((start - from).abs() < 0.5 && (start + length - to).abs() < 0.5, "{spell} for {from} to {to}");

    let (sightings, fit) = (between(&page, "<h3>sightings", "</figure>"), &result["sensors"][1]);
    assert!(sightings.contains(&format!(">{} used, {} unused<", fit["used"], fit["rejected"])), "{fit}");
    let heights = |class: &str| -> Vec<i32> {
        let data = between(sightings, &format!("class=\"{class}\" d=\""), "\"");
        data.split('M')
            .skip(1)
            .map(|mark| mark.split([' ', 'h', 'm']).nth(1).unwrap().parse().unwrap())
            .collect()
    };
    assert!(heights("unused").iter().min().unwrap() < heights("used").iter().min().unwrap());
    assert!(!sightings.contains("\"spell\""));
    for outside in ["<script", "<link", "<img", "src=", "url(", "http:", "https:"] {
        assert!(!page.contains(outside), "{outside}");
    }
}

#[test]
fn ids_and_frame_names_stay_text() {
    const HOSTILE: &str = "\"></svg></pre></title><script>&";
    let (folder, scenario) = (tempdir().unwrap(), carried());
    let (bag, path) = (folder.path().join("bag"), folder.path().join("page.html"));
    let mut writer = BagWriter::create(&bag).unwrap();
    for mut event in scenario.drive().unwrap() {
        if let Message::Landmarks(seen) = &mut event.message {
            seen.landmarks.iter_mut().for_each(|landmark| landmark.id.insert_str(0, "<script>"));
        }
        writer.write(&event.topic, event.time, &event.message).unwrap();
    }
    writer.finish().unwrap();
    let mut map = (*replay(&bag, Parameters::default()).map).clone();
    let finding = &mut map.findings[0];
    (finding.cause, finding.remedy) = (HOSTILE.into(), format!("set `{HOSTILE}`"));
    [finding.robot, finding.frame, finding.target] = [HOSTILE; 3].map(|name| Some(name.into()));
    (map.robots[0].name, map.warnings, map.fit.verdict) =
        (HOSTILE.into(), vec![HOSTILE.into()], FitVerdict::Poor);
    let survey = Parameters::pair_from_argument(&format!("surveyed_landmarks.{HOSTILE}:=[1, 2]")).unwrap();
    Page::new(&Parameters::from_pairs([survey]).unwrap(), &map).title(HOSTILE).save(&path).unwrap();

    let page = fs::read_to_string(path).unwrap();
    assert!(!page.contains("<script") && !page.contains("</svg></pre>"));
    let escaped = "&quot;&gt;&lt;/svg&gt;&lt;/pre&gt;&lt;/title&gt;&lt;script&gt;&amp;";
    for (start, end) in
        [("<title>", "</title>"), ("<article", "</article>"), ("<h3>", "</h3>"), ("<pre>", "</pre>")]
    {
        assert!(between(&page, start, end).contains(escaped), "{start}");
    }
    assert!(page.contains(&format!("set <code>{escaped}</code>.")));
    assert!(between(&page, "<h2>Map", "<h2>").matches(">&lt;script&gt;").count() > 10);
    assert!(page.contains("Fit poor") && between(&page, "<pre>", "</pre>").contains("the fit is poor"));
}

#[test]
fn a_long_drive_gives_a_small_page() {
    let (folder, mut scenario) = (tempdir().unwrap(), scenario(3000.0));
    (scenario.landmarks, scenario.beacons, scenario.closures, scenario.odometry_rate) = (0, 0, 0.0, 10.0);
    record(&scenario, &folder.path().join("bag"));
    let flags = "-p solve_period:=9000 -p keyframe_distance:=0.01 -p max_keyframes:=0";
    let result = cfgo(folder.path(), &format!("replay bag --json {flags} --report page.html")).json();
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(result["poses"].as_u64() > Some(25_000), "{result}");
    assert!(page.len() < 200_000 && page.contains("Fit unchecked"), "{} bytes", page.len());
}
