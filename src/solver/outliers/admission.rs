//! Outlier rejection on a growing graph, at about the price of a plain solve.
//!
//! A new factor that fits the map goes straight in. One that does not stays out of the sparse pattern,
//! unless the map is uncertain enough to give way to it, as it is after a long drift.

use super::selection::select;
use super::{Fit, Graduation, Verdict, gate};
use crate::graph::{Graph, Measurement, Rows, Site};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::marginals::Marginals;
use crate::solver::start::{Guess, Start};
use crate::solver::work::Work;

/// With more new misfits than this, pricing each one costs more than letting them all contend.
const MAX_PRICED: usize = 100;
/// A new factor's cost includes the error of the map's prediction, and a price is only a first-order figure.
/// So a factor gets a trial up to this many times its gate.
const BENEFIT_OF_DOUBT: f64 = 2.0;
/// A review is due when this many factors have been rejected since the last one began.
const REVIEW_AFTER: usize = 3;
/// How many of the newest rejected factors contend in a review. Each may add a long edge to the pattern.
const REVIEWED: usize = 40;

/// Solves `graph`, whose first factors were judged before and are `kept` or not.
pub(in crate::solver) fn admit<T: Scalar>(
    graph: &Graph,
    guess: &Guess,
    kept: &[bool],
    work: &mut Work,
) -> Result<Fit<T>, SolveError> {
    let ratios = Verdict::at(graph, &guess.values).ratios;
    let limit = |factor: usize| if factor < kept.len() { 1.0 } else { BENEFIT_OF_DOUBT };
    let fits = |factor: usize| ratios[factor] <= limit(factor) || is_to_new_beacon(graph, guess, factor);
    let contenders = (0..graph.factor_count()).map(|factor| kept.get(factor) == Some(&true) || fits(factor));
    let cautious: Fit<T> = Graduation::hurried(contenders.collect()).run(graph, Start::Warm(guess), work)?;

    let mut misfits: Vec<usize> =
        (kept.len()..graph.factor_count()).filter(|&factor| !cautious.kept[factor]).collect();
    if (1..=MAX_PRICED).contains(&misfits.len()) {
        let marginals = Marginals::at(&cautious.base.problem, graph, &cautious.values, work)?;
        let mut rows = Rows::new(graph.dimension());
        misfits.retain(|&factor| {
            graph.load_chi_square(factor, &mut rows);
            marginals
                .price_of(graph, &cautious.values, &rows, false)
                .is_some_and(|price| price <= BENEFIT_OF_DOUBT * graph.factors()[factor].share * gate(&rows))
        });
    }
    if misfits.is_empty() {
        return Ok(cautious);
    }
    let mut contenders = cautious.kept.clone();
    misfits.iter().for_each(|&factor| contenders[factor] = true);
    let guess = Guess::new(graph, &cautious.values, |_| false, guess.doubt);
    let bold: Fit<T> = if misfits.len() > MAX_PRICED {
        select(graph, contenders, Start::Warm(&guess), work)?
    } else {
        Graduation::hurried(contenders).run(graph, Start::Warm(&guess), work)?
    };
    Ok(if bold.verdict.loss < cautious.verdict.loss { bold } else { cautious })
}

/// A beacon has no position before its first ranges, so nothing can be said against those.
fn is_to_new_beacon(graph: &Graph, guess: &Guess, factor: usize) -> bool {
    let is_new =
        |site: Site| matches!(site, Site::Landmark(key) if key.index() >= guess.known.landmark_count());
    matches!(&graph.factors()[factor].measurement, Measurement::Range(range) if is_new(range.from) || is_new(range.to))
}

/// Decides when the rejected factors get another hearing.
///
/// A false factor that arrives while the map is uncertain is admitted, and then the true ones that
/// contradict it are rejected one by one. In a review the newest rejected ones contend together with all
/// that are kept, and the outcome is adopted if its truncated loss is lower.
#[derive(Default)]
pub(in crate::solver) struct Reviews {
    /// The number of factors that the graph had when the last review began.
    covered: usize,
    pub running: Option<Graduation>,
}

impl Reviews {
    /// After a solve in which every factor contended.
    pub fn covering(factors: usize) -> Self {
        Self { covered: factors, running: None }
    }

    /// Follows a new solve, and begins a review if one is due.
    pub fn update(&mut self, kept: &[bool]) {
        if let Some(running) = &mut self.running {
            running.grow(kept);
        } else if kept[self.covered..].iter().filter(|&&kept| !kept).count() >= REVIEW_AFTER {
            let mut contenders = kept.to_vec();
            contenders
                .iter_mut()
                .rev()
                .filter(|kept| !**kept)
                .take(REVIEWED)
                .for_each(|contends| *contends = true);
            self.begin(contenders);
        }
    }

    /// Begins a review if a hurried `fit` has left a factor on the wrong side of its gate.
    pub fn settle<T>(&mut self, fit: &Fit<T>) {
        let fitting: Vec<bool> = fit.verdict.ratios.iter().map(|&ratio| ratio <= 1.0).collect();
        if self.running.is_none() && fitting != fit.kept {
            self.running = Some(Graduation::new(fitting));
        }
    }

    /// Begins a review, as is also due after a verdict that a budget cut short.
    pub fn begin(&mut self, contenders: Vec<bool>) {
        *self = Self { covered: contenders.len(), running: Some(Graduation::new(contenders)) };
    }
}
