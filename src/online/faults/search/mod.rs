//! Looks for a better [`Hypothesis`] than the one in force.
//!
//! Each kind of fault proposes corrections and a place to start from. A local solve settles each proposal,
//! and the lowest loss wins. Where the data agrees with itself, all that runs is a linear test of the
//! calibration, each time the graph has grown by a quarter.

mod calibrating;
mod consensus;
mod derivatives;
mod fork;
mod moves;
mod selection;
mod sensitivity;
mod slips;
mod tails;
mod trouble;
mod walls;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use moves::standing_moves;
use selection::Selection;
pub use tails::heavy_tails;
use trouble::Trouble;
pub use walls::follow_walls;

use super::evidence::Evidence;
use super::hypothesis::Hypothesis;
use crate::online::model::{SensorKind, Stamp};
use crate::solver::Budget;

/// The calibration is tested again when this share of the readings is new.
const NEW_SHARE: f64 = 0.2;
/// The fewest new readings that are worth such a test.
const NEW_READINGS: usize = 20;
/// Trouble is looked into again when it has grown by this factor.
const GROWTH: f64 = 1.1;
/// The share of a solve that each estimate earns for the search.
const EARNINGS: f64 = 0.3;
/// By how many solves the search may run ahead of what it has earned.
const CREDIT: f64 = 200.0;
/// Below this many factors, a solve's cost is not worth counting in full.
const SMALL: usize = 1000;

/// Decides when to look for what, and keeps the cost of that in bounds.
#[derive(Debug, Default)]
pub struct FaultSearch {
    /// The work that was done and not yet earned, in solves times factors.
    debt: f64,
    /// The newest reading at the last test of the calibration.
    tested_until: Option<Stamp>,
    /// That test changed nothing.
    is_calibrated: bool,
    robots: BTreeMap<usize, TroubleState>,
    /// For each landmark, what its move promised to gain when that was last tried.
    tried_moves: BTreeMap<Arc<str>, f64>,
    /// The start of trouble that has lasted until the newest keyframes.
    open_since: Option<Stamp>,
}

/// What has been done about one robot's latest trouble.
#[derive(Debug, Default)]
struct TroubleState {
    /// Trouble before this stamp has been decided for good.
    closed_until: Option<Stamp>,
    /// Where it ended when it was last looked into.
    seen_until: Option<Stamp>,
    /// Its excess at the last look, and when the sensors were last suspected of it.
    excess: f64,
    excess_at_suspicion: f64,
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
        self.look_again();
    }

    /// Whether any robot's measurements disagree anywhere.
    pub fn sees_trouble(evidence: &Evidence, hypothesis: &Hypothesis) -> bool {
        !trouble::latest(evidence, hypothesis, hypothesis.variance_factor(evidence), |_| None).is_empty()
    }

    /// A better hypothesis, if one is due to be looked for and is found.
    pub fn run(
        &mut self,
        evidence: &Evidence,
        incumbent: &Hypothesis,
        budget: &Budget,
    ) -> Option<Hypothesis> {
        let mut selection = Selection::new(evidence, incumbent, budget);
        let credit = 1.0 - self.debt / (CREDIT * evidence.graph.factor_count().max(SMALL) as f64);
        let mut suspects_sensors = false;
        if evidence.parameters.reject_outliers && credit > 0.0 {
            let troubles = self.new_troubles(&selection);
            for trouble in &troubles {
                if evidence.parameters.doubt_odometry {
                    slips::propose(&mut selection, trouble);
                }
                let state = self.robots.entry(trouble.robot).or_default();
                // Half of the credit is kept for a robot that is lost.
                if credit > 0.5 && trouble.excess >= 2.0 * state.excess_at_suspicion {
                    (state.excess_at_suspicion, suspects_sensors) = (trouble.excess, true);
                }
            }
            moves::propose(&mut selection, &troubles, &mut self.tried_moves);
        }
        let is_due = self.test_is_due(evidence);
        // Odometry and landmarks are the last to be doubted: an error of a sensor gets its chance first.
        if suspects_sensors || selection.has_winner() || (is_due && calibrating::may_hide_errors(&selection))
        {
            calibrating::propose_afresh(&mut selection);
            walls::propose_afresh(&mut selection);
        }
        if is_due || suspects_sensors {
            selection.offer(calibrating::polish(&selection, incumbent), 0.0);
        }

        self.debt += (selection.solves() * evidence.graph.factor_count()) as f64;
        let verdict = selection.verdict();
        let recalibrates =
            |better: &Hypothesis| better.corrections.departures != incumbent.corrections.departures;
        let recalibrates = verdict.as_ref().is_some_and(|(better, _)| recalibrates(better));
        self.is_calibrated = (self.is_calibrated || is_due) && !recalibrates;
        let (better, closes) = verdict?;
        if let Some((robot, stamp)) = closes {
            self.robots.entry(robot).or_default().closed_until = Some(stamp);
        }
        self.robots.values_mut().for_each(|state| state.excess = 0.0);
        Some(better)
    }

    fn look_again(&mut self) {
        self.tried_moves.clear();
        self.robots.values_mut().for_each(|state| state.seen_until = None);
    }

    /// The troubles that are new, or have grown since they were last looked into.
    fn new_troubles(&mut self, selection: &Selection) -> Vec<Trouble> {
        let Selection { evidence, incumbent, variance_factor, .. } = *selection;
        let closed_until = |robot| self.robots.get(&robot)?.closed_until;
        let mut troubles = trouble::latest(evidence, incumbent, variance_factor, closed_until);
        let open = troubles.iter().filter(|trouble| trouble.is_recent);
        self.open_since = open.map(|trouble| evidence.stamp_of(trouble.first)).min();
        troubles.retain(|trouble| {
            let state = self.robots.entry(trouble.robot).or_default();
            if state.seen_until < Some(evidence.stamp_of(trouble.first)) {
                (state.excess, state.excess_at_suspicion) = (0.0, 0.0);
            }
            let is_due = trouble.excess > GROWTH * state.excess;
            if is_due {
                (state.seen_until, state.excess) = (Some(evidence.stamp_of(trouble.last)), trouble.excess);
            }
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
