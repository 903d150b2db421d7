//! Looks for a better [`Hypothesis`] than the one in force.
//!
//! The cells that are worth their price are chosen to first order. Where the data agrees with itself that is all, each
//! time the graph has grown by a third. Where it does not, starts that owe less to the present map compete with it, and
//! the lowest loss wins. Then the noise is learnt from what the winner leaves. Every gain is in its units, so a cell
//! that was found under too little noise is tested again.

mod candidates;
mod choice;
mod leaps;
mod linear;
mod noise;
mod refining;
mod selection;
mod slips;
mod slopes;
mod stories;
mod trouble;
mod voids;

use std::collections::BTreeMap;

use linear::Linear;
use refining::{kept_weights, polish};
use selection::{Contest, Selection};
use stories::{look_into, review};
use trouble::Trouble;
pub use voids::follow_voids;

use super::cell::Cell;
use super::corrections::Corrections;
use super::evidence::Evidence;
use super::hypothesis::Hypothesis;

use crate::online::model::{SensorKind, Stamp};
use crate::solver::Budget;

/// Everything is tested again when this share of the readings is new.
const NEW_SHARE: f64 = 0.25;
/// The fewest new readings that are worth such a test.
const NEW_READINGS: usize = 20;
/// Trouble is looked into again when it has grown by this factor.
const GROWTH: f64 = 1.4;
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
        let leader = winner.as_ref().unwrap_or(incumbent);
        let is_plain = cells(leader).is_empty() && cells(incumbent).is_empty();
        let own = winner.as_ref().filter(|_| !is_plain);
        let noise = match (own.and_then(|own| Linear::at(&selection, own, &kept_weights(own))), linear) {
            (Some(linear), _) => noise::learn(evidence, leader, &linear),
            (None, Some(linear)) => noise::learn(evidence, incumbent, &linear),
            (None, None) => leader.corrections.noise.clone(),
        };
        let has_risen = noise.iter().any(|(&sensor, new)| {
            new.effective[0] > leader.corrections.noise_of(sensor).effective[0].max(1.0)
        });
        let terms = |of| cells(of).into_iter().filter(|cell| cell.spell.is_none());
        let is_news = terms(leader).ne(terms(incumbent));
        self.is_unsettled = has_credit && (is_news || (has_risen && !cells(leader).is_empty()));
        self.is_calibrated = !is_news && (self.is_calibrated || self.tested_until.is_some());
        self.debt += (selection.solves() * evidence.graph.factor_count()) as f64;
        if noise == leader.corrections.noise {
            return winner;
        }
        Some(leader.with(evidence, Corrections { noise, ..leader.corrections.clone() }))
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

/// The found cells, but for the slight ones that every drive has.
fn cells(hypothesis: &Hypothesis) -> Vec<&Cell> {
    hypothesis.corrections.found.keys().filter(|cell| !cell.term.is_slight()).collect()
}
