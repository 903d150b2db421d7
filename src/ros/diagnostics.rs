//! `/diagnostics`: one status for each input and each robot's pose, and one each for the mapper, the solver,
//! the certificate, the fit, the calibration and the journal.

use std::time::Duration;

use r2r::diagnostic_msgs::msg::{DiagnosticStatus, KeyValue};

use super::bounds::MAX_REJECTED_NAMES;
use super::inputs::Input;
use super::tf::Place;
use super::worker::{self, Progress};
use super::{messages, words};
use crate::online::{
    Datum, FitVerdict, JournalStatistics, LocalizationState, MapEstimate, Parameters, Problem, Statistics,
    TopicKind, TopicStatistics,
};
use crate::solver::Status;

/// How long a problem keeps its status at WARN. Its count stays for good.
const WARNING_LIFE: Duration = Duration::from_secs(30);
/// How long it stays in RViz.
const NOTE_LIFE: Duration = Duration::from_secs(6);

const NO_MAP: &str = "no map yet";

const WARN: u8 = DiagnosticStatus::WARN as u8;
const ERROR: u8 = DiagnosticStatus::ERROR as u8;

/// All that the diagnostics are made from.
pub(super) struct Health<'a> {
    pub node: &'a str,
    pub parameters: &'a Parameters,
    pub inputs: &'a [Input],
    pub places: Vec<Option<Place>>,
    pub datum: Option<Datum>,
    pub statistics: Statistics,
    pub progress: Progress,
    pub has_clock: bool,
    pub tf_conflict: Option<String>,
    pub now: Duration,
}

impl Health<'_> {
    /// The fit comes first, for its findings. The warnings are those for RViz, whose status text already speaks for
    /// the certificate and the gravest finding, and which shows each robot's state beside it.
    pub fn statuses_and_warnings(&self) -> (Vec<DiagnosticStatus>, Vec<String>) {
        let estimate = self.progress.estimate.as_deref().filter(|estimate| estimate.graph.pose_count() > 0);
        let inputs =
            self.statistics.topics.iter().zip(self.inputs).map(|(topic, input)| self.input(topic, input));
        let (journal, solver) = (journal(self.statistics.journal.as_ref()), self.solver());
        let reports = [fit(estimate), self.mapper(), calibration(estimate), journal, solver];
        let mut reports: Vec<_> = reports.into_iter().chain(inputs).collect();
        let in_caption = usize::from(estimate.is_some_and(|estimate| !estimate.findings.is_empty()));
        let warnings = reports.iter().flat_map(|report| report.raised.clone()).skip(in_caption).collect();
        reports.push(certificate(estimate));
        reports.extend((0..self.places.len()).map(|robot| self.pose(robot)));
        (reports.into_iter().map(|report| report.into_status(self.node)).collect(), warnings)
    }

    fn input(&self, topic: &TopicStatistics, input: &Input) -> Report {
        let summary = if topic.received == 0 { "silent".to_owned() } else { format!("{:.1} Hz", topic.rate) };
        let mut report = Report::new(format!("input {}", topic.name), summary);
        report.value("type", input.types());
        report.value("robot", input.robot().map_or("", |robot| &self.parameters.robots()[robot]));
        report.value("rate_hz", format!("{:.2}", topic.rate));
        report.value("received", topic.received);
        report.value("dropped", topic.dropped);
        if let Some(found) = input.wrong_type() {
            report.raise(WARN, format!("published as {found}, not as {}", input.types()));
        }
        if self.statistics.silent_odometry.contains(&topic.name) {
            report.raise(WARN, format!("no odometry on {}", topic.name));
        }
        self.add_problems(&mut report, |problem| problem.topic == topic.name);
        report
    }

    fn pose(&self, robot: usize) -> Report {
        let mut report = Report::new(format!("pose {}", self.parameters.robots()[robot]).trim_end(), "");
        let Some(Place { localization: place, .. }) = &self.places[robot] else {
            report.value("state", LocalizationState::Unplaced.name());
            report.raise(WARN, "unplaced: no odometry yet");
            return report;
        };
        report.value("state", place.state.name());
        report.value("radius", format!("{:.3}", place.radius));
        report.value("proven_radius", format!("{:.3}", place.proven_radius));
        report.value("heading_sigma", format!("{:.4}", place.heading_sigma));
        report.value("since_correction", format!("{:.1}", place.since_correction));
        report.value("placements", place.placements);
        let trust = words::trust(place);
        match place.state {
            LocalizationState::Tracking => report.summary = trust,
            LocalizationState::DeadReckoning
                if place.since_correction.is_infinite() && self.has_only_odometry(robot) =>
            {
                report.summary = format!("{trust}, on odometry alone");
            }
            _ => report.raise(WARN, trust),
        }
        report
    }

    /// Where odometry alone makes the map, a robot has no place that it could lose, unless it was told of one.
    fn has_only_odometry(&self, robot: usize) -> bool {
        let is_hint = |(topic, input): (&TopicStatistics, &Input)| {
            topic.kind == TopicKind::InitialPose && input.robot() == Some(robot) && topic.received > 0
        };
        self.parameters.map_file().is_none()
            && self.progress.estimate.as_ref().is_none_or(|map| map.fit.verdict == FitVerdict::Unchecked)
            && !self.statistics.topics.iter().zip(self.inputs).any(is_hint)
    }

    fn mapper(&self) -> Report {
        let statistics = &self.statistics;
        let mut report = Report::new("mapper", "mapping");
        report.value("waiting", statistics.waiting);
        report.value("merged", statistics.merged);
        report.value("resets", statistics.resets);
        report.value("folded", statistics.folded);
        report.value("datum", self.datum.map(|datum| format!("{:?}", datum.place())).unwrap_or_default());
        for notice in self.tf_conflict.iter().chain(&statistics.notices) {
            report.raise(WARN, notice);
        }
        if !self.has_clock {
            report.raise(WARN, "use_sim_time is set, but nothing has come on /clock");
        }
        self.add_problems(&mut report, |problem| {
            statistics.topics.iter().all(|topic| topic.name != problem.topic)
        });
        report
    }

    fn add_problems(&self, report: &mut Report, belongs: impl Fn(&Problem) -> bool) {
        for problem in self.statistics.problems.iter().filter(|problem| belongs(problem)) {
            report.value(&problem.cause, problem.count);
            let age = self.now.saturating_sub(problem.last_seen);
            if age < NOTE_LIFE {
                report.raise(WARN, problem.to_string());
            } else if age < WARNING_LIFE {
                report.recall(problem.to_string());
            }
        }
    }

    fn solver(&self) -> Report {
        let progress = &self.progress;
        let running = progress.estimating_since.map_or(Duration::ZERO, |start| start.elapsed());
        let (cycle, period) = (progress.last_cycle.max(running), self.parameters.solve_period());
        let (cycle, period) = (cycle.as_secs_f64(), period.as_secs_f64());
        let mut report = Report::new("solver", format!("{cycle:.3} s of a period of {period} s"));
        report.value("solve_seconds", format!("{cycle:.6}"));
        report.value("solve_period", period);
        report.value("climbing", progress.climbing);
        if cycle > period {
            report.raise(WARN, format!("a solve takes {cycle:.3} s, longer than solve_period ({period} s)"));
        }
        if let Some(error) = &progress.error {
            report.raise(ERROR, error);
        }
        report
    }
}

fn certificate(estimate: Option<&MapEstimate>) -> Report {
    let Some(estimate) = estimate else { return Report::new("certificate", NO_MAP) };
    let (graph, solution, proof) = (&estimate.graph, &estimate.solution, estimate.solution.certificate());
    let mut report = Report::new("certificate", worker::summary(estimate));
    report.value("status", proof.status());
    report.value("objective", proof.objective());
    report.value("lower_bound", proof.lower_bound());
    report.value("relative_gap", proof.relative_gap());
    report.value("poses", graph.pose_count());
    report.value("landmarks", graph.landmark_count());
    report.value("measurements", graph.factor_count());
    report.value("components", solution.components());
    report.value("rejected", estimate.rejected.len());
    report.value("worst_rejected", worst_rejected(estimate));
    if proof.status() == Status::Unverified {
        report.raise(WARN, worker::summary(estimate));
    }
    if let Some(cause) = proof.cause() {
        report.raise(WARN, cause.to_string());
    }
    if let Some(warning) = &estimate.noise_warning {
        report.raise(WARN, warning);
    }
    report
}

/// How well the map explains each sensor, and all that speaks against trusting it: the findings first.
fn fit(estimate: Option<&MapEstimate>) -> Report {
    let Some(estimate) = estimate else { return Report::new("fit", NO_MAP) };
    let mut report = Report::new("fit", estimate.fit.verdict.to_string());
    report.value("verdict", estimate.fit.verdict);
    report.value("findings", estimate.findings.len());
    for sensor in &estimate.fit.sensors {
        report.value(&sensor.name, sensor);
    }
    for finding in &estimate.findings {
        report.raise(WARN, finding.to_string());
    }
    for warning in estimate.other_warnings() {
        report.raise(WARN, warning);
    }
    report
}

/// Its values are parameters. Its message has those that differ from the nominal, as lines of a parameter file.
fn calibration(estimate: Option<&MapEstimate>) -> Report {
    let Some(MapEstimate { calibration, .. }) = estimate else { return Report::new("calibration", NO_MAP) };
    let found = calibration.to_string();
    let mut report = Report::new("calibration", if found.is_empty() { "nominal" } else { &found });
    for (name, value) in calibration.pairs() {
        report.value(&name, value);
    }
    report
}

fn worst_rejected(estimate: &MapEstimate) -> String {
    let mut rejected: Vec<_> = estimate.rejected.iter().collect();
    rejected.sort_by(|first, second| second.cost.total_cmp(&first.cost));
    let names: Vec<_> = rejected.iter().take(MAX_REJECTED_NAMES).map(|rejection| &*rejection.name).collect();
    names.join("; ")
}

fn journal(journal: Option<&JournalStatistics>) -> Report {
    let Some(journal) = journal else { return Report::new("journal", "off: state_dir is empty") };
    let mut report = Report::new("journal", "writing");
    report.value("path", journal.path.display());
    report.value("bytes", journal.bytes);
    report.value("resumed", journal.resumed);
    report.value("lost", journal.lost);
    if journal.lost > 0 {
        report.raise(WARN, format!("{} records could not be kept", journal.lost));
    }
    if let Some(error) = &journal.error {
        report.raise(ERROR, error);
    }
    report
}

/// A status in the making. Its message is the summary while all is well, and else all that was raised.
struct Report {
    name: String,
    summary: String,
    level: u8,
    raised: Vec<String>,
    /// Warnings whose causes have passed.
    recalled: Vec<String>,
    values: Vec<KeyValue>,
}

impl Report {
    fn new(name: impl Into<String>, summary: impl Into<String>) -> Self {
        let (name, summary, level) = (name.into(), summary.into(), DiagnosticStatus::OK as u8);
        Self { name, summary, level, raised: Vec::new(), recalled: Vec::new(), values: Vec::new() }
    }

    fn value(&mut self, key: &str, value: impl ToString) {
        self.values.push(KeyValue { key: messages::text(key), value: messages::text(&value.to_string()) });
    }

    fn raise(&mut self, level: u8, message: impl Into<String>) {
        self.level = self.level.max(level);
        self.raised.push(message.into());
    }

    fn recall(&mut self, message: String) {
        self.level = self.level.max(WARN);
        self.recalled.push(message);
    }

    fn into_status(mut self, node: &str) -> DiagnosticStatus {
        self.raised.append(&mut self.recalled);
        let message = if self.raised.is_empty() { self.summary } else { self.raised.join("; ") };
        DiagnosticStatus {
            level: self.level,
            name: messages::text(&format!("{}: {}", node.trim_start_matches('/'), self.name)),
            message: messages::text(&message),
            hardware_id: node.to_owned(),
            values: self.values,
        }
    }
}
