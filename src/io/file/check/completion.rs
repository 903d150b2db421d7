//! Makes of another solver's estimate a value for every variable, in a way that does not hold against it what it
//! left out or where it put the origin.

use super::CheckError;
use super::comparison::moved;
use crate::graph::{Graph, Values};
use crate::io::file::{Estimate, counted};
use crate::solver::{self, Options, SolveError};

pub(super) fn values(
    graph: &Graph,
    estimate: &Estimate,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Values, CheckError> {
    if [estimate.poses.len(), estimate.landmarks.len()] != graph.variable_counts()[..2] {
        return Err(SolveError::AnotherGraph.into());
    }
    let mut missing = graph.poses().filter(|(key, _)| estimate.poses[key.index()].is_none());
    if let Some((_, first)) = missing.next() {
        let (missing, poses) = (1 + missing.count(), graph.pose_count());
        return Err(CheckError::MissingPoses { missing, poses, first: first.to_owned() });
    }
    let given = filled(graph, estimate, options, warnings)?;
    let in_place = held(graph, given.clone());
    let anchor =
        graph.poses.values().zip(&given.poses).find_map(|(info, value)| Some((info.held()?, *value)));
    let Some((wanted, found)) = anchor.filter(|(wanted, found)| wanted != found) else { return Ok(in_place) };
    let elsewhere = held(graph, moved(given, |_| wanted * found.inverse()));
    let costs = [&elsewhere, &in_place].map(|values| graph.cost(values).unwrap_or(f64::INFINITY));
    if costs[0] < 0.999 * costs[1] {
        warnings.push("the estimate was moved as a whole, to put the first fixed pose at its value".into());
    }
    Ok(if costs[0] < costs[1] { elsewhere } else { in_place })
}

/// The estimate, with each landmark that it lacks, and every bearing, at its best for the rest.
fn filled(
    graph: &Graph,
    estimate: &Estimate,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Values, SolveError> {
    let poses = estimate.poses.iter().flatten().copied().collect();
    let missing = estimate.landmarks.iter().filter(|value| value.is_none()).count();
    if missing + graph.bearings.len() == 0 {
        let landmarks = estimate.landmarks.iter().flatten().copied().collect();
        return Ok(Values { poses, landmarks, bearings: Vec::new() });
    }
    if missing > 0 {
        let landmarks = counted((missing, "landmark"));
        warnings.push(format!("the estimate lacks {landmarks}: each was put where its poses fit it best"));
    }
    let mut pinned = graph.clone();
    for (info, value) in pinned.poses.values_mut().zip(&estimate.poses) {
        (info.initial, info.fixed) = (*value, true);
    }
    for (info, value) in
        pinned.landmarks.values_mut().zip(&estimate.landmarks).filter(|pair| pair.1.is_some())
    {
        (info.initial, info.fixed) = (*value, true);
    }
    Ok(Values { poses, ..solver::solve(&pinned, options)?.values().clone() })
}

/// With the fixed variables at their values.
fn held(graph: &Graph, mut values: Values) -> Values {
    for (value, info) in values.poses.iter_mut().zip(graph.poses.values()) {
        *value = info.held().unwrap_or(*value);
    }
    for (value, info) in values.landmarks.iter_mut().zip(graph.landmarks.values()) {
        *value = info.held().unwrap_or(*value);
    }
    values
}
