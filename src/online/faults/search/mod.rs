//! Looks for a better [`Hypothesis`] than the one in force.
//!
//! The noise comes first, since every gain is in its units. Then the cells that are worth their price are chosen to
//! first order. Where the data agrees with itself that is all, each time the graph has grown by a third. Where it
//! does not, starts that owe less to the present map compete with it, and the lowest loss wins.

mod candidates;
mod choice;
mod leaps;
mod linear;
mod noise;
mod refining;
mod selection;
mod slips;
mod slopes;
mod trouble;
mod voids;

use std::collections::BTreeMap;

use linear::Linear;
use refining::{afresh, by_voids, kept_weights, polish};
use selection::{Contest, Selection};
use trouble::Trouble;
pub use voids::follow_voids;
use voids::is_void_observer;

use super::cell::Cell;
use super::corrections::Corrections;
use super::evidence::Evidence;
use super::hypothesis::Hypothesis;
use super::prices::knob;
use super::support::objections;
use crate::online::model::{SensorKind, Stamp};
use crate::solver::Budget;

/// Everything is tested again when this share of the readings is new.
const NEW_SHARE: f64 = 0.25;
/// The fewest new readings that are worth such a test.
const NEW_READINGS: usize = 20;
/// Trouble is looked into again when it has grown by this factor.
const GROWTH: f64 = 1.4;
/// Its cause is looked for among so many keyframes before it.
const REACH: usize = 400;
/// The spells of so many keyframes before it may have been its first signs, and are judged anew.
const FIRST_SIGNS: usize = 60;
/// A sensor may be hiding an error when more than this share of it is not used.
const UNUSED: f64 = 0.08;
/// The share of a solve that each estimate earns for the search.
const EARNINGS: f64 = 0.3;
/// By how many solves the search may run ahead of what it has earned.
const CREDIT: f64 = 400.0;
/// Below this many factors, a solve's cost is not worth counting in full.
const SMALL: usize = 2000;

/// Decides when to look for what, and keeps the cost of that in bounds.
#[derive(Debug, Default)]
pub struct FaultSearch {
    /// The work that was done and not yet earned, in solves times factors.
    debt: f64,
    /// The newest reading at the last test.
    tested_until: Option<Stamp>,
    /// That test found nothing new.
    is_calibrated: bool,
    /// The last look found something new, which may have hidden something else.
    is_unsettled: bool,
    /// For each robot, where its trouble ended when it was last looked into, and how large it was.
    seen: BTreeMap<usize, (Stamp, f64)>,
    /// The start of trouble that has lasted until the newest keyframes.
    open_since: Option<Stamp>,
}

impl FaultSearch {
    pub fn is_calibrated(&self) -> bool {
        self.is_calibrated
    }

    pub fn open_since(&self) -> Option<Stamp> {
        self.open_since
    }

    /// Counts an estimate of a graph with so many factors.
    pub fn earn(&mut self, factors: usize) {
        self.debt = (self.debt - EARNINGS * factors as f64).max(0.0);
    }

    /// Has the next search leave nothing out.
    pub fn start_over(&mut self) {
        (self.debt, self.tested_until) = (0.0, None);
        self.seen.clear();
    }

    /// Whether any robot's measurements disagree anywhere.
    pub fn sees_trouble(evidence: &Evidence, hypothesis: &Hypothesis) -> bool {
        !trouble::latest(evidence, hypothesis).is_empty()
    }

    /// A better hypothesis, if one is due to be looked for and is found.
    pub fn run(
        &mut self,
        evidence: &Evidence,
        incumbent: &Hypothesis,
        budget: &Budget,
    ) -> Option<Hypothesis> {
        let has_credit = self.debt < CREDIT * evidence.graph.factor_count().max(SMALL) as f64;
        let troubles = self.new_troubles(evidence, incumbent, has_credit);
        let is_due = self.test_is_due(evidence);
        let is_reviewed = std::mem::take(&mut self.is_unsettled) || is_due;
        if !is_reviewed && troubles.is_empty() {
            return None;
        }
        let selection = Selection::new(evidence, budget);
        let linear = Linear::at(&selection, incumbent, &kept_weights(incumbent));
        let mut contest = Contest::new(evidence, incumbent);
        contest
            .offer("polish", linear.as_ref().and_then(|linear| polish(&selection, incumbent, Some(linear))));
        for trouble in &troubles {
            look_into(&selection, &mut contest, trouble);
        }
        if is_reviewed && has_credit {
            review(&selection, &mut contest);
        }
        let winner = contest.winner();
        let cells = |hypothesis: &Hypothesis| -> Vec<Cell> {
            hypothesis.corrections.found.keys().filter(|cell| !cell.term.is_slight()).cloned().collect()
        };
        let (leader, is_same) = (
            winner.as_ref().unwrap_or(incumbent),
            winner.as_ref().is_none_or(|winner| cells(winner) == cells(incumbent)),
        );
        let own = if is_same && cells(leader).is_empty() {
            None
        } else {
            winner.as_ref().and_then(|winner| Linear::at(&selection, winner, &kept_weights(winner)))
        };
        let noise = match (&own, &linear) {
            (Some(linear), _) => noise::learn(evidence, leader, linear),
            (None, Some(linear)) => noise::learn(evidence, incumbent, linear),
            (None, None) => leader.corrections.noise.clone(),
        };
        let has_risen = noise.iter().any(|(&sensor, new)| {
            new.effective[0] > leader.corrections.noise_of(sensor).effective[0].max(1.0)
        });
        let terms = |hypothesis| {
            cells(hypothesis).into_iter().filter(|cell| cell.spell.is_none()).collect::<Vec<_>>()
        };
        let is_news = terms(leader) != terms(incumbent);
        // What was found under too little noise must show its worth again.
        self.is_unsettled = has_credit && (is_news || (has_risen && !cells(leader).is_empty()));
        self.is_calibrated = !is_news && self.tested_until.is_some() || self.is_calibrated && !is_news;
        let is_renoised = noise != leader.corrections.noise;
        if is_renoised && knob("log", 0.0) > 0.0 {
            eprintln!(
                "noise {:.2?}",
                noise.iter().map(|(k, v)| (k.0, v.single, v.effective, v.gate)).collect::<Vec<_>>()
            );
        }
        self.debt += (selection.solves() * evidence.graph.factor_count()) as f64;
        let renoised =
            is_renoised.then(|| leader.with(evidence, Corrections { noise, ..leader.corrections.clone() }));
        renoised.or(winner)
    }

    /// The troubles that are new, or have grown since they were last looked into.
    fn new_troubles(
        &mut self,
        evidence: &Evidence,
        hypothesis: &Hypothesis,
        has_credit: bool,
    ) -> Vec<Trouble> {
        let mut troubles = trouble::latest(evidence, hypothesis);
        let open = troubles.iter().filter(|trouble| trouble.is_recent);
        self.open_since = open.map(|trouble| evidence.stamp_of(trouble.first)).min();
        troubles.retain(|trouble| {
            let (until, excess) = self.seen.entry(trouble.robot).or_insert((Stamp::MIN, 0.0));
            let is_new = *until < evidence.stamp_of(trouble.first) || trouble.excess > GROWTH * *excess;
            let is_due = is_new && has_credit && evidence.parameters.reject_outliers;
            if is_due {
                (*until, *excess) = (evidence.stamp_of(trouble.last), trouble.excess);
            }
            *excess = excess.min(trouble.excess);
            is_due
        });
        troubles
    }

    fn test_is_due(&mut self, evidence: &Evidence) -> bool {
        let stamps =
            || evidence.readings.iter().filter(|one| one.kind != SensorKind::Odometry).map(|one| one.stamp);
        let (new, all) =
            (stamps().filter(|&stamp| Some(stamp) > self.tested_until).count(), stamps().count());
        let least = if self.tested_until.is_some() { NEW_READINGS } else { NEW_READINGS / 4 };
        let is_due = new >= least && new as f64 >= NEW_SHARE * all as f64;
        if is_due {
            self.tested_until = stamps().max();
        }
        // With nothing to test it by, there is nothing to wait for.
        self.is_calibrated |= all < NEW_READINGS;
        is_due
    }
}

/// Enters the other stories of one robot's latest trouble: that an observer is off, or else that odometry is.
fn look_into(selection: &Selection, contest: &mut Contest, trouble: &Trouble) {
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
fn review(selection: &Selection, contest: &mut Contest) {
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
