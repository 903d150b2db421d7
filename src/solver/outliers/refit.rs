//! Local solves for trying out another version of a graph. They prove nothing, and cost no certificate.

use super::{Graduation, ROUGH};
use crate::graph::{Dimension, Graph, Values};
use crate::solver::algebra::scalar::{Scalar, c64};
use crate::solver::problem::Problem;
use crate::solver::problem::placement::extract;
use crate::solver::start::{BaseLevel, Guess, Start};
use crate::solver::work::Work;
use crate::solver::{Budget, Marginals, Options, Solution, SolveError, solve};

/// The most local steps of one call. A trial that needs more is not going to win.
const MAX_STEPS: usize = 120;

/// A graph, and the limits on each call that solves it.
pub(crate) struct Refit<'a> {
    pub graph: &'a Graph,
    pub options: &'a Options,
    pub budget: &'a Budget,
}

impl Refit<'_> {
    /// The local minimum from `values`, with each factor's information times its weight.
    pub fn weighted(&self, values: &Values, weights: &[f64]) -> Result<Values, SolveError> {
        self.weighted_from(Start::Warm(&self.guess(values)), weights)
    }

    /// The local minimum from `values`, and the factors that it keeps: all of them, unless the options reject
    /// outliers. Then the `contenders` shape the first map.
    pub fn selected(
        &self,
        values: &Values,
        contenders: Vec<bool>,
    ) -> Result<(Values, Vec<bool>), SolveError> {
        let count = contenders.len();
        match self.graph.dimension() {
            _ if !self.options.reject_outliers => {
                Ok((self.weighted(values, &vec![1.0; count])?, vec![true; count]))
            }
            Dimension::Planar => self.selected_in::<c64>(values, contenders),
            Dimension::Spatial => self.selected_in::<f64>(values, contenders),
        }
    }

    /// The marginals at `values`, with each factor's information times its weight.
    pub fn marginals(&self, values: &Values, weights: &[f64]) -> Result<Marginals, SolveError> {
        let (graph, scale, work) = (self.graph, |factor: usize| weights[factor], &mut self.work());
        match graph.dimension() {
            Dimension::Planar => {
                Marginals::at(&Problem::<c64>::new(graph, &scale, work.threads)?, graph, values, work)
            }
            Dimension::Spatial => {
                Marginals::at(&Problem::<f64>::new(graph, &scale, work.threads)?, graph, values, work)
            }
        }
    }

    /// As [`Refit::weighted`], from a start that the graph alone gives.
    pub fn unguided(&self, weights: &[f64]) -> Result<Values, SolveError> {
        self.weighted_from(Start::Cold(self.options), weights)
    }

    /// A short solve with no start, and with outlier rejection if the options have it.
    pub fn cold(&self) -> Result<Solution, SolveError> {
        solve(
            self.graph,
            &Options { max_iterations: Some(4 * MAX_STEPS), max_level: 0, ..self.options.clone() },
        )
    }

    fn weighted_from(&self, start: Start<'_>, weights: &[f64]) -> Result<Values, SolveError> {
        match self.graph.dimension() {
            Dimension::Planar => self.weighted_in::<c64>(start, weights),
            Dimension::Spatial => self.weighted_in::<f64>(start, weights),
        }
    }

    fn weighted_in<T: Scalar>(&self, start: Start<'_>, weights: &[f64]) -> Result<Values, SolveError> {
        let base = BaseLevel::<T>::solve(
            self.graph,
            &|factor| weights[factor],
            start,
            ROUGH / 10.0,
            &mut self.work(),
        )?;
        Ok(extract(&base.problem, self.graph, &base.best.y))
    }

    fn selected_in<T: Scalar>(
        &self,
        values: &Values,
        contenders: Vec<bool>,
    ) -> Result<(Values, Vec<bool>), SolveError> {
        let fit = Graduation::hurried(contenders).run::<T>(
            self.graph,
            Start::Warm(&self.guess(values)),
            &mut self.work(),
        )?;
        Ok((fit.values, fit.kept))
    }

    fn guess(&self, values: &Values) -> Guess {
        Guess::new(self.graph, values, |_| false, f64::INFINITY)
    }

    fn work(&self) -> Work {
        Work::new(self.options, self.budget.clone().steps(MAX_STEPS))
    }
}
