//! The outcome of reading: a graph, with what its file says about it.

use std::borrow::Cow;

use super::full_cost::{Cost, full_cost_by_formula};
use super::{NoiseModel, RotationError};
use crate::graph::{FactorKey, Graph, Measurement, Rows, Term, Values};
use crate::io::file::significant;
use crate::io::file::statement::{FullNoise, Statement};

/// A graph, with what its file says about it.
#[derive(Clone, Debug)]
pub struct GraphFile {
    pub(super) graph: Graph,
    pub(super) lines: Vec<usize>,
    pub(super) rejected: Vec<FactorKey>,
    pub(super) warnings: Vec<String>,
    pub(in crate::io::file) noise: NoiseModel,
    /// A record turned full noise on, which its counterpart in another format may not.
    pub(in crate::io::file) needs_full_noise: bool,
    pub(in crate::io::file) rotation_error: Option<RotationError>,
    /// Empty for a `.cfgo` file, whose graph says it all.
    pub(in crate::io::file) statements: Vec<Statement>,
}

/// A graph that came from no file, for a [`Check`](crate::io::file::Check). The line of a factor is its index.
impl From<Graph> for GraphFile {
    fn from(graph: Graph) -> Self {
        Self { lines: (0..graph.factor_count()).collect(), ..Self::new(graph) }
    }
}

impl GraphFile {
    pub(super) fn new(graph: Graph) -> Self {
        let (lines, rejected, warnings, noise, needs_full_noise, statements) = Default::default();
        Self { graph, lines, rejected, warnings, noise, needs_full_noise, rotation_error: None, statements }
    }

    /// The graph. Odometry is trusted, and the values in the file are its initial values.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The graph, for keeps.
    pub fn into_graph(self) -> Graph {
        self.graph
    }

    /// The line that a factor came from, counted from 1.
    pub fn line(&self, key: FactorKey) -> Option<usize> {
        self.lines.get(key.index()).copied()
    }

    /// What was skipped, assumed or approximated: one sentence for each cause, with a count and a line.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The factors that a `.cfgo` file marks as rejected by the solve that saved it, in ascending order.
    pub fn rejected(&self) -> &[FactorKey] {
        &self.rejected
    }

    /// The graph without [`GraphFile::rejected`]: what the saved certificate covered. Variables keep their keys.
    pub fn kept_graph(&self) -> Cow<'_, Graph> {
        self.graph_without(&self.rejected)
    }

    /// The graph without these factors, which are in ascending order.
    pub(in crate::io::file) fn graph_without(&self, rejected: &[FactorKey]) -> Cow<'_, Graph> {
        if rejected.is_empty() {
            return Cow::Borrowed(&self.graph);
        }
        let mut kept = self.graph.prefix(0);
        kept.poses.clone_from(&self.graph.poses);
        kept.landmarks.clone_from(&self.graph.landmarks);
        kept.bearings.clone_from(&self.graph.bearings);
        for (index, entry) in self.graph.factors().iter().enumerate() {
            if rejected.binary_search_by_key(&index, |key| key.index()).is_err() {
                kept.push_entry(entry.clone()).expect("the same variables took it before");
            }
        }
        Cow::Owned(kept)
    }

    /// Lets outlier rejection reject the priors: all that measures one variable in the world frame.
    pub fn distrust_priors(&mut self) {
        for key in (0..self.graph.factor_count() as u32).map(FactorKey) {
            let is_prior = match &self.graph.factors()[key.index()].measurement {
                Measurement::Custom(rows) => {
                    matches!(
                        rows.all().collect::<Vec<_>>()[..],
                        [(_, [Term::Rotated(..), Term::WorldVector(_)])]
                    )
                }
                other => other.is_prior(),
            };
            if is_prior {
                self.graph.set_trusted(key, false).expect("the key is this graph's");
            }
        }
    }

    /// A warning with the figure, if isotropic noise dropped something that matters: `values` cost over twice as
    /// much under the file's own matrices. The `rejected` factors, in ascending order, do not count.
    pub fn isotropy_warning(&self, values: &Values, rejected: &[FactorKey]) -> Option<String> {
        let is_isotropic = |statement: &Statement| statement.matrix.is_isotropic();
        if self.noise == NoiseModel::Full || self.statements.iter().all(is_isotropic) {
            return None;
        }
        let is_kept = |statement: &&Statement| {
            statement.factor().is_none_or(|key| rejected.binary_search_by_key(&key.0, |key| key.0).is_err())
        };
        let (dimension, mut full_noise) = (self.graph.dimension(), FullNoise::default());
        let mut full_cost = |measurement: &Measurement, statement: &Statement, rows: &mut Rows| {
            rows.load(&full_noise.entry(measurement.clone(), &statement.matrix, dimension).ok()?.0);
            rows.cost(values)
        };
        let (mut rows, mut objective, mut chi_square) = (Rows::new(dimension), 0.0, 0.0);
        // To make a factor under full noise takes far longer than to read it, so that waits until the figure is needed.
        let (mut deferred, mut deferred_at_most) = (Vec::new(), 0.0);
        for statement in self.statements.iter().filter(is_kept) {
            let measurement = statement.measurement(&self.graph)?;
            rows.load(measurement);
            objective += rows.cost(values)?;
            if let Some(arc) = statement.arc(&self.graph) {
                rows.load(&arc);
                chi_square += rows.cost(values)?;
                continue;
            }
            match full_cost_by_formula(measurement, &statement.matrix, values) {
                Some(Cost::Exactly(cost)) => chi_square += cost,
                Some(Cost::AtMost(cost)) => {
                    deferred.push((measurement, statement));
                    deferred_at_most += cost;
                }
                None => chi_square += full_cost(measurement, statement, &mut rows)?,
            }
        }
        // Honest noise gives both the same mean. An excess of one is what a single measurement adds by chance.
        let limit = 2.0 * objective + 1.0;
        if chi_square + deferred_at_most <= limit {
            return None;
        }
        for (measurement, statement) in deferred {
            chi_square += full_cost(measurement, statement, &mut rows)?;
        }
        (chi_square > limit).then(|| {
            format!(
                "isotropic noise drops part of the file's matrices, and it matters: under them this map has a \
                 chi-square of {}, against an objective of {}. --noise full solves for the file's own cost",
                significant(chi_square, 4),
                significant(objective, 4)
            )
        })
    }
}
