//! What the tests share: replaying, and running the command.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use cfgo::io::bag::{Bag, BagWriter, Outcome, Replay};
use cfgo::online::Parameters;
use cfgo::sim::Scenario;

pub fn config(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("config").join(name)
}

/// The parameters of a file in `config/`, with `NAME:=VALUE` on top.
pub fn parameters(file: &str, overrides: &[impl AsRef<str>]) -> Parameters {
    let overrides = overrides.iter().map(|text| Parameters::pair_from_argument(text.as_ref()).unwrap());
    Parameters::from_pairs(Parameters::pairs_from_file(&config(file)).unwrap().into_iter().chain(overrides))
        .unwrap()
}

pub fn replay(path: &Path, parameters: Parameters) -> Outcome {
    Replay::new(&mut Bag::open(path).unwrap(), parameters, &[]).unwrap().run(|_| {}).unwrap()
}

/// A drive among twelve tags and four beacons.
pub fn scenario(seconds: f64) -> Scenario {
    let mut scenario = Scenario::default();
    (scenario.seconds, scenario.landmarks, scenario.beacons) = (seconds, 12, 4);
    scenario
}

/// The seconds in which the robot of [`carried`] is carried.
pub const CARRIED: Range<f64> = 75.0..90.0;

pub fn carried() -> Scenario {
    let mut scenario = scenario(120.0);
    (scenario.landmarks, scenario.beacons, scenario.closures) = (30, 0, 0.0);
    scenario.faults.carried.push(CARRIED);
    scenario
}

pub fn record(scenario: &Scenario, path: &Path) {
    let mut writer = BagWriter::create(path).unwrap();
    for event in scenario.drive().unwrap() {
        writer.write(&event.topic, event.time, &event.message).unwrap();
    }
    writer.finish().unwrap();
}

pub fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance * expected.abs(), "{value} is not {expected}");
}

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Ran {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(self.status, Some(0), "{self:?}");
        serde_json::from_str(&self.out).unwrap()
    }

    #[track_caller]
    pub fn says(&self, status: i32, words: &[&str]) {
        assert_eq!(self.status, Some(status), "{self:?}");
        for word in words {
            assert!(self.errors.contains(word), "{word} is not in:\n{}", self.errors);
        }
    }
}

/// Runs `cfgo` in `folder`, with the words of `line`.
pub fn cfgo(folder: &Path, line: &str) -> Ran {
    let output =
        Command::new(env!("CARGO_BIN_EXE_cfgo")).args(line.split(' ')).current_dir(folder).output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { status: output.status.code(), out, errors }
}
