//! A check as JSON and as a summary.

use serde_json::json;

use super::{Check, Verdict};
use crate::graph::Site;
use crate::io::file::{Report, rejections, significant};
use crate::solver::Status;

impl Check<'_> {
    /// The report of the best map, but that `status`, `objective` and `relative_gap` are of the values as given.
    pub fn report(&self) -> Report {
        let (graph, proof) = (self.file.graph(), self.best.certificate());
        let (status, gap) = match (self.verdict, proof.status()) {
            (Verdict::Optimal, _) if proof.relative_gap() == 0.0 => (Status::Optimal, 0.0),
            (Verdict::Optimal, _) => (Status::Optimal, self.gap()),
            (_, Status::Unverified) => (Status::Unverified, self.gap()),
            _ => (Status::Bounded, self.gap()),
        };
        let rejected = self.rejected.iter().filter_map(|&key| self.file.line(key)).collect();
        let mut report = Report::new(graph, &self.best)
            .without_lines()
            .with_time(self.time)
            .with_rejected(rejected)
            .with_warnings(&self.warnings)
            .with_json("status", status.to_string())
            .with_json("objective", self.objective)
            .with_json("relative_gap", gap)
            .with_json("verdict", self.verdict.to_string())
            .with_json("descended_objective", self.descended_objective)
            .with_json("best_objective", proof.objective())
            .with_json("best_status", proof.status().to_string())
            .with_json("strained", &self.strained[..])
            .with_line("verdict", format_args!("{}: {}", self.verdict, self.explanation()))
            .with_line("objective", format_args!("{} as given", significant(self.objective, 9)))
            .with_line("descends to", significant(self.descended_objective, 9))
            .with_line("best map", format_args!("{}, {}", significant(proof.objective(), 9), proof.status()))
            .with_line("lower bound", significant(proof.lower_bound(), 9));
        if let Some((largest, site)) = self.difference.largest {
            let (kind, id) = match site {
                Site::Pose(key, _) => ("pose", graph.poses().nth(key.index()).map(|(_, id)| id)),
                Site::Landmark(key) => ("landmark", graph.landmarks().nth(key.index()).map(|(_, id)| id)),
            };
            let (rms, id) = (self.difference.rms, id.unwrap_or_default());
            let words = [rms, largest].map(|distance| significant(distance, 3));
            let text = format!("{} m rms, and {} m at {kind} {}", words[0], words[1], id.escape_debug());
            let figures = json!({"rms": rms, "largest": largest, kind: id});
            report = report.with_json("difference", figures).with_line("differs by", text);
        }
        match self.strained.is_empty() {
            true => report,
            false => report.with_line("most strain", rejections::by_line(&self.strained)),
        }
    }

    fn gap(&self) -> f64 {
        let gap = self.objective - self.best.certificate().lower_bound();
        if gap > 0.0 { gap / self.objective } else { 0.0 }
    }

    fn explanation(&self) -> &'static str {
        match self.verdict {
            Verdict::Optimal => "this map is the global optimum",
            Verdict::SameBasin => "this map leads down to the global optimum",
            Verdict::WrongBasin => "this map leads down to a local minimum, and a better map exists",
            Verdict::Unknown => "it is not proven to lead to the global optimum, nor shown not to",
        }
    }
}
