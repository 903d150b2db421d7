//! What a replay tells its user, in order: the findings, the other warnings, and last what was dropped.

use std::cmp::Reverse;
use std::io::{self, Write};

use cfgo::io::bag::Outcome;
use cfgo::online::{Finding, Problem};

use crate::failure::Failure;
use crate::{output, warnings};

/// Below a finding, so many notices of dropped messages are shown: those with the most cases.
const MAX_DROP_NOTICES: usize = 3;

/// Gives the JSON result every warning in full, whatever is shown of them.
pub fn keep_all(outcome: &Outcome, of_bag: &[String]) {
    of_bag.iter().for_each(warnings::keep);
    let repeated = outcome.statistics.problems.iter().filter(|problem| problem.count > 1);
    repeated.for_each(|problem| warnings::keep(format_args!("in all, {problem}")));
    outcome.statistics.notices.iter().for_each(warnings::keep);
}

/// The warnings to show below the findings. `logged` is what the log held back.
pub fn other_warnings(outcome: &Outcome, of_bag: &[String], logged: &[String]) -> Vec<String> {
    let (map, problems) = (&outcome.map, &outcome.statistics.problems);
    // The log has the first case of each problem, and its notice has them all.
    let is_of_problem = |line: &String| {
        problems.iter().any(|problem| line.starts_with(&problem.topic) && line.contains(&problem.detail))
    };
    let logged = logged.iter().filter(|line| !is_of_problem(line));
    let mut lines: Vec<_> = map
        .other_warnings()
        .chain(&outcome.statistics.notices)
        .chain(of_bag)
        .chain(logged)
        .cloned()
        .collect();

    let (mut drops, others): (Vec<_>, Vec<_>) = problems.iter().partition(|problem| problem.dropped);
    drops.sort_by_key(|problem| Reverse(problem.count));
    let is_crowded = !map.findings.is_empty() && drops.len() > MAX_DROP_NOTICES + 1;
    let hidden = drops.split_off(if is_crowded { MAX_DROP_NOTICES } else { drops.len() });
    lines.extend(others.into_iter().chain(drops).map(Problem::to_string));
    if is_crowded {
        let count = hidden.iter().fold(0, |sum: u64, problem| sum.saturating_add(problem.count));
        lines.push(format!("dropped {count} more for {} other causes, which --json lists", hidden.len()));
    }
    lines
}

/// The findings head the summary, or standard error where JSON takes the summary's place.
pub fn show_findings(findings: &[Finding], is_json: bool) -> Result<(), Failure> {
    for finding in findings {
        if is_json {
            let _ = writeln!(io::stderr(), "finding: {finding}");
        } else {
            output::print(format_args!("finding      {finding}"))?;
        }
    }
    Ok(())
}
