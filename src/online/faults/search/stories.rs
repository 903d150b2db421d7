//! The other stories that compete with the hypothesis in force, where the data disagrees with itself.

use std::collections::BTreeMap;

use super::refining::{afresh, by_voids};
use super::selection::{Contest, Selection};
use super::trouble::Trouble;
use super::voids::is_void_observer;
use super::{leaps, slips};
use crate::online::faults::cell::Cell;
use crate::online::faults::support::objections;
use crate::online::model::{SensorKind, Stamp};

/// The cause of trouble is looked for among so many keyframes before it.
const REACH: usize = 400;
/// The spells of so many keyframes before it may have been its first signs, and are judged anew.
const FIRST_SIGNS: usize = 60;
/// A sensor may be hiding an error when more than this share of it is not used.
const UNUSED: f64 = 0.08;

/// Enters the other stories of one robot's latest trouble: that an observer is off, or else that odometry is.
pub fn look_into(selection: &Selection, contest: &mut Contest, trouble: &Trouble) {
    let evidence = selection.evidence;
    let before = |count: usize| {
        let earlier = evidence.steps(trouble.robot).rev().filter(|step| step.keyframe <= trouble.first);
        earlier.map(|step| step.stamp).nth(count).unwrap_or(Stamp::MIN)
    };
    let since = before(FIRST_SIGNS);
    let is_recent = |cell: &Cell| {
        slips::is_recent(cell, since) && cell.scope.robot.is_none_or(|own| own == trouble.robot)
    };
    let leader = contest.leader().clone();
    let without = |goes: &dyn Fn(&Cell) -> bool| leader.with(evidence, leader.corrections.without(goes));
    contest.offer("restart", leaps::restart(selection, without(&is_recent)));
    contest.offer("afresh", afresh(selection, without(&|cell| is_recent(cell) && is_void_observer(cell))));
    if leader.corrections.found.keys().any(|cell| is_recent(cell) && cell.is_slip()) {
        contest.offer("no slip", afresh(selection, without(&|cell| is_recent(cell) && cell.term.is_gap())));
    }
    let slips = leader.corrections.found.keys().filter(|cell| is_recent(cell) && cell.is_slip());
    let slipped = slips.flat_map(Cell::changes).min().unwrap_or(Stamp::MAX);
    contest
        .offer("voids", by_voids(selection, without(&|cell| is_recent(cell) || is_of_ranges(cell)), slipped));
    if evidence.parameters.doubt_odometry {
        contest.offer(
            "slip",
            slips::give_way(selection, without(&is_recent), (trouble.robot, trouble.first), before(REACH)),
        );
    }
    contest.offer("survey", leaps::resurvey(selection, contest.leader()));
}

/// Whether a cell is a term that walls may have passed for.
fn is_of_ranges(cell: &Cell) -> bool {
    cell.scope.kind == SensorKind::Ranges && !cell.is_survey()
}

/// Where much needs explaining, enters the stories that start from nothing.
pub fn review(selection: &Selection, contest: &mut Contest) {
    let (evidence, leader) = (selection.evidence, contest.leader().clone());
    let mut counts = BTreeMap::<_, [f64; 2]>::new();
    for reading in &evidence.readings {
        let [unused, all] = counts.entry(reading.sensor).or_default();
        (*unused, *all) = (*unused + f64::from(!leader.score(reading).is_used()), *all + 1.0);
    }
    let unused = counts
        .values()
        .filter(|[unused, _]| *unused >= 3.0)
        .map(|[unused, all]| unused / all)
        .fold(0.0, f64::max);
    let spells = leader
        .corrections
        .found
        .keys()
        .filter(|cell| cell.spell.is_some() && !is_void_observer(cell))
        .count();
    let noise = leader.corrections.noise.values().flat_map(|noise| noise.effective).fold(1.0, f64::max);
    if unused > UNUSED || spells > 0 {
        let bare = leader.with(evidence, leader.corrections.without(|cell| cell.spell.is_some()));
        contest.offer("bare", afresh(selection, bare));
        let bare = leader.corrections.without(|cell| cell.spell.is_some() || is_of_ranges(cell));
        contest.offer("bare voids", by_voids(selection, leader.with(evidence, bare), Stamp::MAX));
        contest.offer("survey", leaps::resurvey(selection, contest.leader()));
    }
    // Errors that last may be spells which the noise has swallowed.
    if leader.corrections.noise.values().any(|noise| noise.single > 1.0 && !noise.is_white()) {
        let mut bare = leader.corrections.without(|cell| cell.spell.is_some() || is_of_ranges(cell));
        bare.noise.retain(|_, noise| noise.single <= 1.0);
        let proposal = by_voids(selection, leader.with(evidence, bare), Stamp::MAX);
        contest.offer("stated noise", proposal.filter(|proposal| objections(evidence, proposal).is_empty()));
    }
    // A slip that nothing saw was placed by a guess, which a second visit to its stretch can correct.
    let slips = contest.leader().corrections.found.keys().filter(|cell| cell.is_slip());
    if let Some(slip) = slips.max_by_key(|cell| cell.spell).cloned()
        && let Some(step) = evidence.readings_of(&slip).next()
    {
        let start =
            contest.leader().with(evidence, contest.leader().corrections.without(|cell| *cell == slip));
        contest
            .offer("slip again", slips::give_way(selection, start, (step.robot, step.keyframe), Stamp::MIN));
    }
    let count = |is_in: fn(&Cell) -> bool| leader.corrections.found.keys().filter(|cell| is_in(cell)).count();
    let (swaps, surveys) = (count(|cell| cell.term.is_wiring()), count(Cell::is_survey));
    let is_dire = unused > 3.0 * UNUSED || spells > 2 || noise > 10.0;
    if swaps > 0 || is_dire {
        contest.offer("unwired", leaps::rewire(selection, &leader, None));
    }
    if evidence.parameters.surveyed_landmarks.len() > 2 && (swaps > 0 || surveys > 2 || unused > 3.0 * UNUSED)
    {
        contest.offer("consensus", leaps::by_consensus(selection, &leader));
    }
    if is_dire {
        for swap in leaps::wirings(evidence) {
            contest.offer("wiring", leaps::rewire(selection, &leader, Some(&swap)));
        }
    }
}
