//! The figures of a solve, as JSON for scripts and as a few lines for people.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use indexmap::IndexSet;
use serde_json::{Value, json};

use super::{WriteError, rejections, write_atomically};
use crate::graph::Graph;
use crate::solver::{Certificate, Effort, Solution};

/// The certificate of a solution, with the size of its graph and the work that it took.
///
/// `Display` gives a short summary.
#[derive(Clone, Debug)]
pub struct Report {
    certificate: Certificate,
    effort: Effort,
    /// The numbers of poses, landmarks, measurements and components.
    sizes: [usize; 4],
    dimension: usize,
    rejected: Vec<usize>,
    /// How the summary names them.
    rejected_in_words: String,
    warnings: IndexSet<String>,
    /// Further members of the JSON object.
    members: Vec<(String, Value)>,
    /// The lines in the middle of the summary: a label and its text.
    lines: Vec<(String, String)>,
}

impl Report {
    /// The report of `solution`, which names each rejected factor by its index in JSON, and by its kind and
    /// time in the summary.
    pub fn new(graph: &Graph, solution: &Solution) -> Self {
        let certificate = *solution.certificate();
        Self {
            certificate,
            effort: solution.effort().clone(),
            sizes: [graph.pose_count(), graph.landmark_count(), graph.factor_count(), solution.components()],
            dimension: graph.dimension().axes(),
            rejected: solution.rejected().iter().map(|key| key.index()).collect(),
            rejected_in_words: rejections::by_kind_and_time(graph, solution.rejected()),
            warnings: IndexSet::new(),
            members: Vec::new(),
            lines: Vec::new(),
        }
        .with_line("status", certificate.status())
        .with_line("objective", significant(certificate.objective(), 9))
        .with_line("lower bound", significant(certificate.lower_bound(), 9))
        .with_line("gap", format_args!("{}%", significant(100.0 * certificate.relative_gap(), 2)))
    }

    pub(super) fn without_lines(self) -> Self {
        Self { lines: Vec::new(), ..self }
    }

    pub(super) fn with_time(mut self, time: Duration) -> Self {
        self.effort.time = time;
        self
    }

    /// Names the rejected factors by their lines in a file.
    #[must_use]
    pub fn with_rejected(self, rejected: Vec<usize>) -> Self {
        Self { rejected_in_words: rejections::by_line(&rejected), rejected, ..self }
    }

    /// Sets the words with which the summary names what was rejected, after its count.
    #[must_use]
    pub fn with_rejected_in_words(self, words: impl Into<String>) -> Self {
        Self { rejected_in_words: words.into(), ..self }
    }

    /// Adds to the `warnings` of the JSON object, which holds each sentence once.
    #[must_use]
    pub fn with_warnings(mut self, warnings: impl IntoIterator<Item: ToString>) -> Self {
        self.warnings.extend(warnings.into_iter().map(|warning| warning.to_string()));
        self
    }

    /// Adds a figure to the JSON object, or replaces the one of that name.
    #[must_use]
    pub fn with(self, name: &str, figure: f64) -> Self {
        let is_count = figure.fract() == 0.0 && figure.abs() < 1e15;
        self.with_json(name, if is_count { json!(figure as i64) } else { json!(figure) })
    }

    /// Adds any value to the JSON object, or replaces the one of that name.
    #[must_use]
    pub fn with_json(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.members.push((name.to_owned(), value.into()));
        self
    }

    /// Adds a line to the summary, below the certificate. A label has room for 12 characters, and a text of
    /// several lines is indented under its first.
    #[must_use]
    pub fn with_line(mut self, label: &str, text: impl fmt::Display) -> Self {
        self.lines.push((label.to_owned(), text.to_string()));
        self
    }

    /// The text of the summary's line with this label.
    pub fn line(&self, label: &str) -> Option<&str> {
        self.lines.iter().find(|line| line.0 == label).map(|line| line.1.as_str())
    }

    /// One JSON object, on one line.
    pub fn to_json(&self) -> String {
        let [poses, landmarks, measurements, components] = self.sizes;
        let mut object = json!({
            "status": self.certificate.status().to_string(),
            "objective": self.certificate.objective(),
            "lower_bound": self.certificate.lower_bound(),
            "relative_gap": self.certificate.relative_gap(),
            "level": self.certificate.level(),
            "poses": poses,
            "landmarks": landmarks,
            "measurements": measurements,
            "components": components,
            "solve_seconds": self.effort.time.as_secs_f64(),
            "rejected": self.rejected,
            "dimension": self.dimension,
            "iterations": self.effort.iterations,
            "factorisations": self.effort.factorisations,
            "factorisation_seconds": self.effort.factorisation_time.as_secs_f64(),
            "warnings": Vec::from_iter(&self.warnings),
        });
        for (name, value) in &self.members {
            object[name] = value.clone();
        }
        object.to_string()
    }

    /// Writes [`Report::to_json`] to a file, atomically.
    ///
    /// # Errors
    /// The file system fails.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        write_atomically(path, |out| writeln!(out, "{}", self.to_json()))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { certificate, effort, .. } = self;
        let [poses, landmarks, measurements, components] = self.sizes;
        let sizes = [
            (poses, "pose"),
            (landmarks, "landmark"),
            (measurements, "measurement"),
            (components, "component"),
        ];
        writeln!(out, "graph        {}D, {}", self.dimension, sizes.map(counted).join(", "))?;
        for (label, text) in &self.lines {
            writeln!(out, "{label:12} {}", text.replace('\n', &format!("\n{:13}", "")))?;
        }
        if !self.rejected.is_empty() {
            writeln!(out, "rejected     {}: {}", self.rejected.len(), self.rejected_in_words)?;
        }
        let work = [(effort.iterations, "iteration"), (effort.factorisations, "factorisation")].map(counted);
        let (seconds, level) = (significant(effort.time.as_secs_f64(), 3), certificate.level());
        write!(out, "solved in    {seconds} s: {}, level {level}", work.join(", "))
    }
}

/// "1 pose", "2 poses".
pub(crate) fn counted((count, noun): (usize, &str)) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `number` with so many significant digits, and with an exponent only where it is tiny or huge.
pub(crate) fn significant(number: f64, digits: usize) -> String {
    let exponent = number.abs().log10().floor();
    if number == 0.0 {
        "0".to_owned()
    } else if (-5.0..12.0).contains(&exponent) {
        format!("{number:.*}", (digits as f64 - 1.0 - exponent).max(0.0) as usize)
    } else {
        format!("{number:.*e}", digits.saturating_sub(1))
    }
}
