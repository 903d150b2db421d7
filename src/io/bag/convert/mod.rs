//! A graph as the messages that robots would have published.

mod chains;
mod covariance;
mod publish;
mod schedule;

use std::collections::BTreeMap;
use std::path::Path;

use super::{BagError, BagWriter, Topic};
use crate::graph::{Dimension, Graph};
use chains::Chains;
use publish::Publisher;

/// Every robot is a few topics, and a node subscribes to them all.
const MAX_ROBOTS: usize = 256;

/// What [`convert`] wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conversion {
    /// The bag's topics.
    pub topics: Vec<Topic>,
    /// The parameters, as `NAME:=VALUE`, that a replay needs on top of `config/benchmark.yaml`.
    pub parameters: Vec<String>,
    /// What messages could not carry exactly, in sentences.
    pub notes: Vec<String>,
}

/// Counts what was changed or left out, by its description.
#[derive(Default)]
struct Notes(BTreeMap<&'static str, usize>);

impl Notes {
    fn add(&mut self, what: &'static str) {
        *self.0.entry(what).or_default() += 1;
    }
}

/// Writes a graph as a new bag. Replayed with `config/benchmark.yaml` and [`Conversion::parameters`], it
/// gives the graph's objective, unless [`Conversion::notes`] says that something was left out.
///
/// # Errors
/// The graph has no pose or needs more than 256 robots, or the bag cannot be written.
pub fn convert(graph: &Graph, path: impl AsRef<Path>) -> Result<Conversion, BagError> {
    let path = path.as_ref();
    let chains = Chains::new(graph);
    let robots = chains.names.len();
    if !(1..=MAX_ROBOTS).contains(&robots) {
        let cause =
            format!("the graph has {robots} separate trajectories, and a bag takes 1 to {MAX_ROBOTS}");
        return Err(BagError::unwritable(path, cause));
    }
    let mut notes = Notes::default();
    let stamps = schedule::stamps(graph, &chains, &mut notes);
    let mut writer = BagWriter::create(path)?;
    Publisher::new(graph, &chains, &stamps, &mut notes).publish(&mut writer)?;

    let dimension = (graph.dimension() == Dimension::Spatial).then(|| "dimension:=3".to_owned());
    let fleet = (robots > 1).then(|| format!("robots:=[{}]", chains.names.join(",")));
    let is_full = graph.factors().iter().any(|entry| entry.information.is_some());
    let noise = is_full.then(|| "noise_model:=full".to_owned());
    Ok(Conversion {
        topics: writer.finish()?,
        parameters: dimension.into_iter().chain(fleet).chain(noise).collect(),
        notes: notes.0.into_iter().map(|(what, count)| format!("{what}: {count}")).collect(),
    })
}
