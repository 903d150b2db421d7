//! Which variables the factors join, read from their keys. With that the ordering need not wait for the rows.
//!
//! Any order gives a true factor, so a link that no row bears out can only cost time.

use super::layout::Numbering;
use crate::graph::{Ends, Graph, Site};

/// The two variables of each factor with a `scale` above zero, where a fixed one is the world. `None` if there is a
/// custom factor, which may join any number.
pub(in crate::solver) fn links(graph: &Graph, scale: impl Fn(usize) -> f64) -> Option<Vec<(u32, u32)>> {
    let numbering = Numbering::of(graph);
    let is_fixed: Vec<bool> = numbering.fixed_flags(graph).collect();
    let moving =
        |variable: usize| if is_fixed.get(variable) == Some(&false) { variable } else { numbering.world };
    let of_site = |site: Site| site.variable(numbering.landmarks);
    let mut links = Vec::with_capacity(graph.factor_count());
    for (_, entry) in graph.factors().iter().enumerate().filter(|(index, _)| scale(*index) > 0.0) {
        let Ends { from, to } = entry.measurement.ends()?;
        let ends = [from.map_or(numbering.world, of_site), of_site(to)];
        let [a, b] = ends.map(|variable| moving(variable) as u32);
        links.extend((a != b).then_some((a, b)));
    }
    Some(links)
}
