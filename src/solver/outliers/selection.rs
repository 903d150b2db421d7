//! Outlier rejection for many factors at once: a graduation, and second opinions on its two ways to fail.

use std::collections::BTreeMap;

use super::{Fit, Graduation, gate};
use crate::graph::{Graph, Measurement, Rows};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::marginals::Marginals;
use crate::solver::start::{Guess, Start};
use crate::solver::work::Work;

/// How many kept factors are priced in one round.
const PRICED: usize = 32;
/// How many may be removed in all, each at the price of a solve.
const ROUNDS: usize = 16;
/// Loop closures vouch for each other where both their ends lie in the same run of this many poses.
const RUN: usize = 8;

/// The best fit found among the `contenders`.
pub(in crate::solver) fn select<T: Scalar>(
    graph: &Graph,
    contenders: Vec<bool>,
    start: Start<'_>,
    work: &mut Work,
) -> Result<Fit<T>, SolveError> {
    let mut fit: Fit<T> = Graduation::new(contenders.clone()).run(graph, start, work)?;
    if is_murky(&fit.verdict.ratios) && !work.budget.is_spent() {
        let other: Fit<T> = Graduation::timid(graph, contenders).run(graph, start, work)?;
        if other.verdict.loss < fit.verdict.loss {
            fit = other;
        }
    }
    audit(graph, fit, work)
}

/// In the right map a factor either fits or is far off. Many near misses mean that strong outliers crumpled
/// the first map, and the graduation never got out of that.
fn is_murky(ratios: &[f64]) -> bool {
    let count = |band: std::ops::Range<f64>| ratios.iter().filter(|ratio| band.contains(ratio)).count();
    count(1.0..10.0) > count(f64::MIN_POSITIVE..1.0) / 30
}

/// Leaves out the dearest kept factor, for as long as that lowers the truncated loss.
///
/// A lone false loop closure against loose odometry ends with a small residual of its own, and its cost
/// spread along the loop, so no gate on residuals sees it. What the optimum would save without it does.
fn audit<T: Scalar>(graph: &Graph, mut fit: Fit<T>, work: &mut Work) -> Result<Fit<T>, SolveError> {
    for _ in 0..ROUNDS {
        let Some(dearest) = dearest(graph, &fit, work)? else { break };
        let mut contenders = fit.kept.clone();
        contenders[dearest] = false;
        let guess = Guess::new(graph, &fit.values, |_| false, 0.0);
        let without: Fit<T> = Graduation::new(contenders).run(graph, Start::Warm(&guess), work)?;
        if without.kept[dearest] || without.verdict.loss >= fit.verdict.loss {
            break;
        }
        fit = without;
    }
    Ok(fit)
}

/// The suspect whose price is furthest above its gate, if any is above.
fn dearest<T: Scalar>(graph: &Graph, fit: &Fit<T>, work: &mut Work) -> Result<Option<usize>, SolveError> {
    let suspects = suspects(graph, fit);
    if suspects.is_empty() || work.budget.is_spent() {
        return Ok(None);
    }
    let marginals = Marginals::at(&fit.base.problem, graph, &fit.values, work)?;
    let mut rows = Rows::new(graph.dimension());
    let excesses = suspects.into_iter().filter_map(|factor| {
        graph.load_chi_square(factor, &mut rows);
        let gate = graph.factors()[factor].share * gate(&rows);
        Some((marginals.price_of(graph, &fit.values, &rows, true)? / gate, factor))
    });
    Ok(excesses
        .filter(|(excess, _)| *excess > 1.0)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, factor)| factor))
}

/// The kept factors that the fewest others vouch for, and among those the ones that pull hardest.
fn suspects<T>(graph: &Graph, fit: &Fit<T>) -> Vec<usize> {
    let place = |factor: usize| match &graph.factors()[factor].measurement {
        Measurement::Between(closure) => {
            Some((closure.from.min(closure.to).index() / RUN, closure.from.max(closure.to).index() / RUN))
        }
        _ => None,
    };
    let mut suspects: Vec<usize> =
        (0..fit.kept.len()).filter(|&factor| fit.kept[factor] && fit.verdict.ratios[factor] > 0.0).collect();
    let mut company = BTreeMap::new();
    suspects.iter().for_each(|&factor| *company.entry(place(factor)).or_insert(0usize) += 1);
    let pull = |factor: usize| std::cmp::Reverse(fit.verdict.ratios[factor].to_bits());
    suspects.sort_by_cached_key(|&factor| (company[&place(factor)], pull(factor)));
    suspects.truncate(PRICED);
    suspects
}
