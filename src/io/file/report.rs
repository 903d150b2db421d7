//! The figures of a solve, as JSON for scripts and as a few lines for people.

use std::fmt;
use std::path::Path;

use serde_json::json;

use super::{WriteError, write_atomically};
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
    /// What the numbers in `rejected` count.
    rejected_by: &'static str,
    figures: Vec<(String, f64)>,
}

/// How many rejected measurements the summary names.
const NAMED_REJECTIONS: usize = 10;

impl Report {
    /// The report of `solution`, which names each rejected factor by its index.
    pub fn new(graph: &Graph, solution: &Solution) -> Self {
        Self {
            certificate: *solution.certificate(),
            effort: solution.effort().clone(),
            sizes: [graph.pose_count(), graph.landmark_count(), graph.factor_count(), solution.components()],
            dimension: graph.dimension().axes(),
            rejected: solution.rejected().iter().map(|key| key.index()).collect(),
            rejected_by: "measurement",
            figures: Vec::new(),
        }
    }

    /// Names the rejected factors by their lines in a file.
    #[must_use]
    pub fn with_rejected(self, rejected: Vec<usize>) -> Self {
        Self { rejected, rejected_by: "line", ..self }
    }

    /// Adds a figure to the JSON object, or replaces the one of that name.
    #[must_use]
    pub fn with(mut self, name: &str, figure: f64) -> Self {
        self.figures.push((name.to_owned(), figure));
        self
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
        });
        for (name, figure) in &self.figures {
            let is_count = figure.fract() == 0.0 && figure.abs() < 1e15;
            object[name] = if is_count { json!(*figure as i64) } else { json!(figure) };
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
        writeln!(out, "status       {}", certificate.status())?;
        writeln!(out, "objective    {}", significant(certificate.objective(), 9))?;
        writeln!(out, "lower bound  {}", significant(certificate.lower_bound(), 9))?;
        writeln!(out, "gap          {}%", significant(100.0 * certificate.relative_gap(), 2))?;
        if !self.rejected.is_empty() {
            let named: Vec<_> = self.rejected.iter().take(NAMED_REJECTIONS).map(usize::to_string).collect();
            let more = if self.rejected.len() > NAMED_REJECTIONS { ", ..." } else { "" };
            let (count, plural) = (self.rejected.len(), if named.len() == 1 { "" } else { "s" });
            writeln!(out, "rejected     {count}: {}{plural} {}{more}", self.rejected_by, named.join(", "))?;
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
