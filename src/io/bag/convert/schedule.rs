//! Gives each pose a time.
//!
//! A robot's stamps must rise, and a range between two robots needs both of its poses at the same instant.

use super::Notes;
use super::chains::Chains;
use crate::graph::{Graph, Measurement, Site};
use crate::online::Stamp;
use crate::solver::Sets;

const SECOND: Stamp = 1_000_000_000;
/// The start and the step of made-up stamps.
const START: Stamp = 1_700_000_000 * SECOND;
const STEP: Stamp = SECOND / 10;

/// The graph's own stamps if they will do, and otherwise new ones.
pub(super) fn stamps(graph: &Graph, chains: &Chains, notes: &mut Notes) -> Vec<Stamp> {
    let together = graph.factors().iter().filter_map(|factor| match factor.measurement {
        Measurement::Range(range) => match (range.from, range.to) {
            (Site::Pose(a, _), Site::Pose(b, _)) => Some([a.index(), b.index()]),
            _ => None,
        },
        _ => None,
    });
    let together: Vec<_> = together.filter(|&[a, b]| chains.robot_of[a] != chains.robot_of[b]).collect();
    own_stamps(graph, chains, &together).unwrap_or_else(|| {
        for _ in graph.poses.values().filter(|pose| pose.stamp.is_some()) {
            notes.add("poses that got a new stamp, since the graph's stamps do not fit a recording");
        }
        in_step(chains, &together)
    })
}

fn own_stamps(graph: &Graph, chains: &Chains, together: &[[usize; 2]]) -> Option<Vec<Stamp>> {
    let stamps: Vec<Stamp> = graph.poses.values().map(|pose| pose.stamp).collect::<Option<_>>()?;
    // ROS takes a stamp of zero for none.
    let first = *stamps.iter().min()?;
    let shift = if first > 0 { 0 } else { START.checked_sub(first)? };
    let shifted = |stamp: &Stamp| stamp.checked_add(shift).filter(|stamp| stamp / SECOND <= i32::MAX.into());
    let stamps: Vec<Stamp> = stamps.iter().map(shifted).collect::<Option<_>>()?;
    let rising = chains.poses.iter().all(|chain| chain.is_sorted_by(|&a, &b| stamps[a] < stamps[b]));
    (rising && together.iter().all(|&[a, b]| stamps[a] == stamps[b])).then_some(stamps)
}

/// At each tick every robot takes a step, unless it has to wait for another that it will range to.
fn in_step(chains: &Chains, together: &[[usize; 2]]) -> Vec<Stamp> {
    let count = chains.robot_of.len();
    let mut meetings = Sets::new(count);
    together.iter().for_each(|&pair| _ = meetings.join(pair));
    let meeting_of: Vec<usize> = (0..count).map(|pose| meetings.find(pose)).collect();
    let mut awaited = vec![0usize; count];
    meeting_of.iter().for_each(|&meeting| awaited[meeting] += 1);

    let mut ahead: Vec<&[usize]> = chains.poses.iter().map(Vec::as_slice).collect();
    ahead.iter().for_each(|chain| awaited[meeting_of[chain[0]]] -= 1);
    let (mut stamps, mut now) = (vec![0; count], START);
    while !ahead.is_empty() {
        let mut ready: Vec<usize> =
            (0..ahead.len()).filter(|&robot| awaited[meeting_of[ahead[robot][0]]] == 0).collect();
        if ready.is_empty() {
            // The meetings contradict each other, so one robot misses its own.
            ready.push(0);
        }
        for robot in ready {
            stamps[ahead[robot][0]] = now;
            ahead[robot] = &ahead[robot][1..];
            ahead[robot].first().into_iter().for_each(|&next| awaited[meeting_of[next]] -= 1);
        }
        ahead.retain(|chain| !chain.is_empty());
        now += STEP;
    }
    stamps
}
