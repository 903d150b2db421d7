//! Graduated non-convexity with a truncated quadratic loss (Yang, Antonante, Tzoumas and Carlone,
//! "Graduated Non-Convexity for Robust Spatial Perception").
//!
//! The loss of a factor is its cost up to its gate, and the gate beyond. A sequence of weighted solves
//! moves from plain least squares to that loss. Nothing here is proven: it only chooses which factors the
//! certificate is about.

pub(super) mod admission;
mod refit;
pub(super) mod selection;

pub(crate) use refit::Refit;

use crate::graph::{Graph, Rows, Values};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::algebra::sets::Sets;
use crate::solver::problem::layout::Numbering;
use crate::solver::problem::placement::extract;
use crate::solver::problem::variables_of;
use crate::solver::start::{BaseLevel, Guess, Start, TOLERANCE};
use crate::solver::work::Work;

/// How much the control parameter grows from one solve to the next.
const GROWTH: f64 = 4.0;
/// The first control parameter of a timid graduation.
const TIMID_CONTROL: f64 = 1e-7;
/// Above this control parameter, the weights are zero or one.
const LAST_CONTROL: f64 = 2.0;
/// The share of the cost that a weighted solve may leave to gain: it only sets the next weights.
const ROUGH: f64 = 1e-2;
/// The 99.9% quantiles of the chi-square distribution, from one degree of freedom on.
const CHI_SQUARE: [f64; 6] = [10.827_566, 13.815_511, 16.266_236, 18.466_827, 20.515_006, 22.457_744];
/// How often the kept set may be corrected, once the weights are all zero or one.
const MAX_CORRECTIONS: usize = 6;

/// The cost above which a factor with these rows is an outlier, if it has all of its reading's information.
pub(crate) fn gate(rows: &Rows) -> f64 {
    chi_square(rows.degrees_of_freedom())
}

/// The 99.9% quantile of the chi-square distribution with so many degrees of freedom.
pub(crate) fn chi_square(freedom: usize) -> f64 {
    CHI_SQUARE.get(freedom - 1).copied().unwrap_or_else(|| {
        // Wilson and Hilferty's approximation; 3.09 is the normal quantile.
        let spread = 2.0 / (9.0 * freedom as f64);
        freedom as f64 * (1.0 - spread + 3.090_232 * spread.sqrt()).powi(3)
    })
}

/// How each factor fares at some values.
pub(in crate::solver) struct Verdict {
    /// Each factor's cost over its gate: above 1 it is an outlier. Zero for a trusted one.
    pub ratios: Vec<f64>,
    /// The sum of the truncated losses.
    pub loss: f64,
}

impl Verdict {
    pub fn at(graph: &Graph, values: &Values) -> Self {
        let (mut rows, mut loss) = (Rows::new(graph.dimension()), 0.0);
        let ratios = graph.factors().iter().enumerate().map(|(factor, entry)| {
            graph.load_chi_square(factor, &mut rows);
            let gate = if entry.trusted { f64::INFINITY } else { entry.share * gate(&rows) };
            let cost = rows.cost(values).unwrap_or(0.0);
            loss += cost.min(gate);
            cost / gate
        });
        Self { ratios: ratios.collect(), loss }
    }
}

/// A local minimum over the factors that are kept.
pub(in crate::solver) struct Fit<T> {
    pub base: BaseLevel<T>,
    pub kept: Vec<bool>,
    pub values: Values,
    pub verdict: Verdict,
}

/// The sequence of weighted solves. It can pause between two of them, and go on with a graph that has grown.
pub(in crate::solver) struct Graduation {
    weights: Vec<f64>,
    /// The factors that have a say from the start. The others can come in only once the weights are binary.
    is_contender: Vec<bool>,
    /// Small, the loss is nearly convex; large, it is the truncated one. `None` before the first solve.
    control: Option<f64>,
    corrections: usize,
    values: Option<Values>,
    /// By what factor a cost may be on the wrong side of its gate without a further solve.
    leeway: f64,
}

impl Graduation {
    pub fn new(is_contender: Vec<bool>) -> Self {
        let weights = is_contender.iter().map(|&contends| f64::from(contends)).collect();
        Self { weights, is_contender, control: None, corrections: 0, values: None, leeway: 1.0 }
    }

    /// Takes no further solve for a factor that ends within twice its gate, or half of it: those barely
    /// move the map, and an estimate should not wait for them.
    pub fn hurried(is_contender: Vec<bool>) -> Self {
        Self { leeway: 2.0, ..Self::new(is_contender) }
    }

    /// Begins with the contenders all but weightless, so that the trusted factors shape the first maps, and
    /// the landmarks settle at the medians of their sightings. It takes about twice the solves.
    pub fn timid(graph: &Graph, is_contender: Vec<bool>) -> Self {
        let mut graduation = Self { control: Some(TIMID_CONTROL), ..Self::new(is_contender) };
        for (weight, _) in
            graduation.weights.iter_mut().zip(graph.factors()).filter(|(_, entry)| !entry.trusted)
        {
            *weight *= TIMID_CONTROL.sqrt();
        }
        graduation
    }

    /// Takes in the factors that the graph has gained, as `kept` has them.
    pub fn grow(&mut self, kept: &[bool]) {
        self.weights.extend(kept[self.weights.len()..].iter().map(|&kept| f64::from(kept)));
        self.is_contender.extend(&kept[self.is_contender.len()..]);
    }

    /// All the solves. If the budget runs out, the next one is the last.
    pub fn run<T: Scalar>(
        mut self,
        graph: &Graph,
        start: Start<'_>,
        work: &mut Work,
    ) -> Result<Fit<T>, SolveError> {
        loop {
            if let Some(fit) = self.step(graph, start, work)? {
                return Ok(fit);
            }
        }
    }

    /// One weighted solve, from `start` if it is the first. The result, if it was the last.
    pub fn step<T: Scalar>(
        &mut self,
        graph: &Graph,
        start: Start<'_>,
        work: &mut Work,
    ) -> Result<Option<Fit<T>>, SolveError> {
        let is_binary = self.weights.iter().all(|&weight| weight == 0.0 || weight == 1.0);
        // The solve before was bent by outliers, and its basin may be the wrong one: a fresh start competes.
        let doubt = if self.corrections == 0 && self.control.is_some_and(|control| control < 1.0) {
            0.0
        } else {
            f64::INFINITY
        };
        let guess = self
            .values
            .as_ref()
            .map(|values| Guess::new(graph, values, |factor| self.weights[factor] > 0.0, doubt));
        let start = guess.as_ref().map_or(start, Start::Warm);
        let mut base = BaseLevel::<T>::solve(graph, &|factor| self.weights[factor], start, ROUGH, work)?;
        let judge = |base: &BaseLevel<T>| {
            let values = extract(&base.problem, graph, &base.best.y);
            (Verdict::at(graph, &values), values)
        };
        let (mut verdict, mut values) = judge(&base);
        tracing::debug!(control = self.control, loss = verdict.loss, "graduation");
        if work.budget.is_spent() {
            self.corrections = MAX_CORRECTIONS;
        }
        // Only a solve that may be the last is worth finishing.
        if is_binary && (self.control.is_some() || self.corrections > 0 || self.worst(&verdict.ratios) < 10.0)
        {
            base.minimise(TOLERANCE, work)?;
            (verdict, values) = judge(&base);
            let kept: Vec<bool> = self.weights.iter().map(|&weight| weight > 0.0).collect();
            let agrees = |(&kept, &ratio): (&bool, &f64)| {
                if kept { ratio <= self.leeway } else { ratio * self.leeway > 1.0 }
            };
            if kept.iter().zip(&verdict.ratios).all(agrees) || self.corrections >= MAX_CORRECTIONS {
                return Ok(Some(Fit { base, kept, values, verdict }));
            }
        }
        self.reweigh(graph, &verdict.ratios, is_binary);
        self.values = Some(values);
        Ok(None)
    }

    fn worst(&self, ratios: &[f64]) -> f64 {
        ratios
            .iter()
            .zip(&self.is_contender)
            .filter(|(_, contends)| **contends)
            .fold(0.0, |worst, (&ratio, _)| ratio.max(worst))
    }

    fn reweigh(&mut self, graph: &Graph, ratios: &[f64], was_binary: bool) {
        let control = match (self.control, self.worst(ratios)) {
            (Some(control), _) if !was_binary => control * GROWTH,
            (None, worst) if worst > 1.0 => 1.0 / (2.0 * worst - 1.0),
            _ => f64::INFINITY,
        };
        self.control = Some(control);
        let is_final = control > LAST_CONTROL || self.corrections > 0;
        self.corrections += usize::from(is_final);
        for ((weight, &ratio), &contends) in self.weights.iter_mut().zip(ratios).zip(&self.is_contender) {
            *weight = match () {
                () if is_final => f64::from(ratio <= 1.0),
                () if contends => ((control * (control + 1.0) / ratio).sqrt() - control).clamp(0.0, 1.0),
                () => 0.0,
            };
        }
        keep_bridges(graph, ratios, &mut self.weights);
    }
}

/// Gives its weight back to the best factor between any two parts that nothing else joins. It can be met
/// exactly, so rejecting it is never the lower loss, and a landmark with no sighting would have no place.
fn keep_bridges(graph: &Graph, ratios: &[f64], weights: &mut [f64]) {
    let (numbering, mut rows) = (Numbering::of(graph), Rows::new(graph.dimension()));
    let mut parts = Sets::new(numbering.world + 1);
    let mut order: Vec<usize> = (0..weights.len()).collect();
    let rank = |factor: usize| if weights[factor] > 0.0 { -1.0 } else { ratios[factor] };
    order.sort_by(|&a, &b| rank(a).total_cmp(&rank(b)));
    for factor in order {
        rows.load(&graph.factors()[factor]);
        if parts.join(variables_of(graph, &rows)) && weights[factor] == 0.0 {
            weights[factor] = 1.0;
        }
    }
}
