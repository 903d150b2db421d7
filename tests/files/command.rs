//! `cfgo solve`, as a script sees it.

use std::fs::{self, File};
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// A folder with `square.g2o`, and `false.g2o`, which has a false loop closure on line 11.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("square.g2o"), SQUARE).unwrap();
        let false_closure = format!("{SQUARE}\nEDGE_SE2 1 3 10 -7 0.5 20.5 0 0 20.5 0 80.25\n");
        fs::write(folder.path().join("false.g2o"), false_closure).unwrap();
        Self(folder)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, name: &str, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cfgo"));
        command.current_dir(self.0.path()).arg(name).args(arguments.split_whitespace());
        command
    }

    /// Standard output and standard error of a run that must end with `status`.
    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> [String; 2] {
        self.run_command("solve", arguments, status)
    }

    #[track_caller]
    pub fn run_command(&self, name: &str, arguments: &str, status: i32) -> [String; 2] {
        let Output { status: found, stdout, stderr } = self.command(name, arguments).output().unwrap();
        let streams = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(found.code(), Some(status), "{arguments}: {streams:?}");
        streams
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"), 0)[0]).unwrap()
    }
}

pub fn number(report: &Value, name: &str) -> f64 {
    report[name].as_f64().unwrap()
}

#[test]
fn json_is_one_object_with_the_promised_names_even_beside_logs() {
    let report = Folder::new().json("square.g2o -vv --require-optimal");
    let expected = json!({"status": "optimal", "level": 0, "poses": 4, "landmarks": 0, "measurements": 5,
                          "components": 1, "rejected": [], "warnings": []});
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&report[name], value, "{name}"));
    assert_eq!(number(&report, "objective"), optimum(g2o(SQUARE).graph()));
    assert_close(number(&report, "lower_bound"), number(&report, "objective"), 1e-5);
    assert!(
        (0.0..=1e-5).contains(&number(&report, "relative_gap")) && number(&report, "solve_seconds") > 0.0
    );
}

#[test]
fn the_summary_is_short_and_a_clean_run_says_nothing_else() {
    let [summary, log] = Folder::new().run("square.g2o", 0);
    assert_says(&summary, &["4 poses", "5 measurements", "optimal", "objective", "lower bound", "iteration"]);
    assert_eq!((summary.lines().count(), log.as_str()), (6, ""));
}

#[test]
fn every_start_gives_the_optimum() {
    let folder = Folder::new();
    for flags in ["--init odometry", "--init file --threads 2", "--init random --seed 7", "--time-limit inf"]
    {
        let report = folder.json(&format!("square.g2o {flags}"));
        assert_close(number(&report, "objective"), optimum(g2o(SQUARE).graph()), 1e-5);
    }
}

#[test]
fn a_solve_that_is_cut_short_fails_only_where_optimal_is_required() {
    let folder = Folder::new();
    for limit in ["--max-iterations 0", "--time-limit 0"] {
        let report = folder.json(&format!("square.g2o --init random {limit}"));
        assert_eq!((&report["status"], &report["iterations"]), (&json!("unverified"), &json!(0)));
        assert_says(report["warnings"].to_string(), &["unverified", "limit"]);
        assert!(number(&report, "lower_bound") <= optimum(g2o(SQUARE).graph()));
        let [summary, log] =
            folder.run(&format!("square.g2o --init random {limit} --require-optimal -o a.tum"), 3);
        assert_says(summary + &log, &["objective", "--require-optimal"]);
        fs::remove_file(folder.0.path().join("a.tum")).unwrap();
    }
}

#[test]
fn bad_input_is_status_1_and_bad_usage_is_2() {
    let folder = Folder::new();
    folder.write("odd.g2o", format!("{SQUARE}EDGE_ODD 0 1"));
    for (arguments, status, message) in [
        ("missing.g2o", 1, "missing.g2o"),
        (".", 1, "folder"),
        ("odd.g2o --json", 1, "odd.g2o:10"),
        ("", 2, "FILE"),
        ("square.g2o --init best", 2, "odometry"),
        ("square.g2o --time-limit=-1", 2, "seconds"),
        ("square.g2o --time-limit nan", 2, "seconds"),
        ("square.g2o --output a.csv", 2, ".tum"),
        ("square.g2o --plot a.jpg", 2, ".svg"),
    ] {
        let [output, log] = folder.run(arguments, status);
        assert_eq!(output, "");
        assert_says(log, &[message]);
    }
    assert_says(&folder.run("odd.g2o --skip-unknown", 0)[1], &["warning: odd.g2o", "EDGE_ODD"]);
}

#[test]
fn json_holds_the_warnings_of_the_reader_and_of_the_writer() {
    let folder = Folder::new();
    folder.write("odd.g2o", format!("{SQUARE}FIX 0\nEDGE_ODD 0 1"));
    let warnings = &folder.json("odd.g2o --skip-unknown -o a.pyfg")["warnings"];
    assert_says(warnings[0].as_str().unwrap(), &["odd.g2o", "EDGE_ODD"]);
    assert_says(warnings[1].as_str().unwrap(), &["a.pyfg", "FIX"]);
}

#[test]
fn one_output_that_fails_costs_no_other() {
    let folder = Folder::new();
    let [summary, log] = folder.run("square.g2o -o nowhere/a.tum -o a.json --plot a.svg", 1);
    assert_says(summary + &log, &["optimal", "cannot write nowhere/a.tum"]);
    assert!(["a.json", "a.svg"].iter().all(|name| folder.0.path().join(name).is_file()));
}

#[test]
fn rejections_are_line_numbers_and_a_saved_graph_keeps_them() {
    let folder = Folder::new();
    let first = folder.json("false.g2o --reject-outliers -o saved.cfgo");
    assert_eq!((&first["rejected"], &first["measurements"]), (&json!([11]), &json!(6)));
    assert_close(number(&first, "objective"), optimum(g2o(SQUARE).graph()), 1e-5);
    for arguments in ["saved.cfgo -o again.cfgo", "again.cfgo", "again.cfgo --reject-outliers"] {
        let again = folder.json(arguments);
        assert_eq!((&again["rejected"], &again["measurements"]), (&json!([11]), &json!(6)));
        assert_close(number(&again, "objective"), number(&first, "objective"), 1e-5);
    }
}

#[test]
fn it_reads_standard_input_and_outlives_a_closed_pipe() {
    let folder = Folder::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let input = File::open(folder.0.path().join("square.g2o")).unwrap();
    let mut command = folder.command("solve", "- -v -o a.tum");
    let status =
        command.stdin(input).stdout(writer.try_clone().unwrap()).stderr(Stdio::from(writer)).status();
    assert!(status.unwrap().success());
    assert_eq!(fs::read_to_string(folder.0.path().join("a.tum")).unwrap().lines().count(), 4);
}
