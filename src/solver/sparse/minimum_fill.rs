//! Orders nodes for elimination by approximate minimum mean fill.
//!
//! The bookkeeping is that of approximate minimum degree (Amestoy, Davis and Duff, 1996): an eliminated node stands
//! for the clique of its neighbours, and nodes with the same neighbours go together. The next to go is not the one
//! with the fewest neighbours, but the one that joins the fewest pairs of them anew, discounted where it stands
//! for several (after Rothberg and Eisenstat, 1998). On meshes that saves a fifth to a third of a factorisation.

use super::queue::Queue;
use super::{MAX_BYTES, NONE, group};
use crate::solver::SolveError;

/// A node that is still in the graph, or the clique that its elimination has left.
#[derive(Clone, Copy, Default)]
struct Vertex {
    /// Its part of [`Graph::lists`]: so many cliques, then nodes. A clique has only nodes.
    start: u32,
    length: u32,
    cliques: u32,
    /// How many nodes it stands for. Zero once it is eliminated or part of another.
    weight: u32,
    /// At least the weight of a node's neighbours; the weight of a clique's nodes, or zero once it is part of another.
    degree: u32,
    /// The last pivot whose clique had it or, if it is a clique itself, met it.
    met_by: u32,
    /// Its degree, less what lies in that clique.
    outside: u32,
    /// The most pairs of its neighbours that another clique has and that one lacks.
    covered: f32,
    /// The next of the nodes that go together.
    next: u32,
}

struct Graph {
    vertices: Vec<Vertex>,
    lists: Vec<u32>,
    /// The last of the nodes that go with each.
    lasts: Vec<u32>,
    queue: Queue,
    /// The weight of all nodes that are left.
    left: u32,
    /// For the nodes of the newest clique that may equal another: a sum over the list, and the node.
    hashes: Vec<(u32, u32)>,
}

/// A place for each of the nodes below `count`. Pairs with another node are ignored.
pub(in crate::solver) fn minimum_fill(count: usize, pairs: &[(u32, u32)]) -> Result<Vec<u32>, SolveError> {
    let both_ways =
        pairs.iter().filter(|&&(a, b)| (a.max(b) as usize) < count).flat_map(|&(a, b)| [(a, b), (b, a)]);
    let (starts, mut lists) = group(count, both_ways);
    // A beacon meets a large share of all poses. Putting it last keeps the search fast.
    let most = (2.0 * (count as f64).sqrt()).max(16.0) as u32;
    let (mut vertices, mut listed_by) = (Vec::with_capacity(count), vec![NONE; count]);
    for (node, span) in (0..).zip(starts.windows(2)) {
        let (list, mut length) = (&mut lists[span[0] as usize..span[1] as usize], 0);
        for at in 0..list.len() {
            list[length as usize] = list[at];
            length += u32::from(std::mem::replace(&mut listed_by[list[at] as usize], node) != node);
        }
        let weight = u32::from(length <= most);
        vertices.push(Vertex {
            start: span[0],
            length,
            weight,
            met_by: NONE,
            next: NONE,
            ..Vertex::default()
        });
    }
    let lasts = (0..count as u32).collect();
    let mut graph = Graph { vertices, lists, lasts, queue: Queue::new(count), left: 0, hashes: Vec::new() };
    for node in (0..count as u32).rev() {
        if graph.vertex(node).weight > 0 {
            let degree = graph.list(node).iter().map(|&other| graph.vertex(other).weight).sum();
            (graph.vertices[node as usize].degree, graph.left) = (degree, graph.left + 1);
            graph.queue.insert(node, score(degree, 0, 0.0, 1));
        }
    }
    let (mut places, mut unused) = (listed_by, 0..);
    places.fill(NONE);
    while let Some(pivot) = graph.queue.pop() {
        graph.eliminate(pivot);
        if 64.0 * graph.lists.len() as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        let together = std::iter::successors(Some(pivot), |&node| {
            Some(graph.vertex(node).next).filter(|&next| next != NONE)
        });
        together.zip(&mut unused).for_each(|(node, place)| places[node as usize] = place);
    }
    places.iter_mut().filter(|place| **place == NONE).zip(unused).for_each(|(dense, place)| *dense = place);
    Ok(places)
}

/// Grows with the pairs that a node of this `weight` would join anew, of its `degree` neighbours. Those in its
/// newest clique are joined already, and so are the `covered` pairs of one other.
#[inline(always)]
fn score(degree: u32, in_newest: u32, covered: f32, weight: u32) -> usize {
    let fill = (pairs(degree) - pairs(in_newest) - covered).max(0.0);
    (8.0 * fill / (weight as f32).sqrt()).sqrt() as usize
}

#[inline(always)]
fn pairs(nodes: u32) -> f32 {
    nodes as f32 * (nodes as f32 - 1.0) / 2.0
}

impl Graph {
    #[inline(always)]
    fn vertex(&self, vertex: u32) -> &Vertex {
        &self.vertices[vertex as usize]
    }

    #[inline(always)]
    fn list(&self, vertex: u32) -> &[u32] {
        &self.lists[self.vertex(vertex).start as usize..][..self.vertex(vertex).length as usize]
    }

    fn eliminate(&mut self, pivot: u32) {
        self.left -= std::mem::take(&mut self.vertices[pivot as usize].weight);
        let start = self.lists.len();
        let mut size = self.gather_clique(pivot);
        let members = start..self.lists.len();
        for &node in &self.lists[members.clone()] {
            let Vertex { start, cliques, weight, .. } = self.vertices[node as usize];
            for &clique in &self.lists[start as usize..][..cliques as usize] {
                let clique = &mut self.vertices[clique as usize];
                let outside = if clique.met_by == pivot { clique.outside } else { clique.degree };
                (clique.met_by, clique.outside) = (pivot, outside.saturating_sub(weight));
            }
        }
        self.hashes.clear();
        for at in members.clone() {
            let node = self.lists[at];
            match self.prune(node, pivot) {
                Some(hash) => self.hashes.push((hash, node)),
                // It has no neighbour outside the clique, so it can go at once.
                None => {
                    let weight = self.merge(node, pivot);
                    (size, self.left) = (size - weight, self.left - weight);
                }
            }
        }
        self.merge_equals();
        let mut end = start;
        for at in members {
            let node = self.lists[at];
            let vertex = &mut self.vertices[node as usize];
            if vertex.weight > 0 {
                vertex.degree = (vertex.degree.min(vertex.outside) + size).min(self.left) - vertex.weight;
                self.queue
                    .insert(node, score(vertex.degree, size - vertex.weight, vertex.covered, vertex.weight));
                (self.lists[end], end) = (node, end + 1);
            }
        }
        self.lists.truncate(end);
        let clique = &mut self.vertices[pivot as usize];
        (clique.start, clique.length, clique.degree) = (start as u32, (end - start) as u32, size);
    }

    /// Appends the neighbours of the pivot to the lists, and returns their weight. Its cliques become part of that one.
    fn gather_clique(&mut self, pivot: u32) -> u32 {
        let (own, mut size) = (*self.vertex(pivot), 0);
        for index in 0..=own.cliques {
            let mut span = own.start + own.cliques..own.start + own.length;
            if index < own.cliques {
                let clique = &mut self.vertices[self.lists[(own.start + index) as usize] as usize];
                (span, clique.degree) = (clique.start..clique.start + clique.length, 0);
            }
            for at in span {
                let node = self.lists[at as usize];
                let vertex = &mut self.vertices[node as usize];
                if vertex.weight > 0 && vertex.met_by != pivot {
                    (vertex.met_by, size) = (pivot, size + vertex.weight);
                    self.lists.push(node);
                    self.queue.remove(node);
                }
            }
        }
        size
    }

    /// Replaces what the pivot's clique covers in a node's list by that clique. Returns a sum over the rest, if any.
    #[inline(always)]
    fn prune(&mut self, node: u32, pivot: u32) -> Option<u32> {
        let own = *self.vertex(node);
        let list = &mut self.lists[own.start as usize..][..own.length as usize];
        let (mut kept, mut outside, mut hash, mut covered) = (0, 0u32, 0u32, 0f32);
        for at in 0..own.cliques as usize {
            let clique = &mut self.vertices[list[at] as usize];
            if clique.outside == 0 {
                clique.degree = 0;
            } else {
                let others = clique.degree.saturating_sub(own.weight);
                covered = covered.max(pairs(others) - pairs(others.saturating_sub(clique.outside)));
                (outside, hash) = (outside.saturating_add(clique.outside), hash.wrapping_add(list[at]));
                (list[kept], kept) = (list[at], kept + 1);
            }
        }
        let cliques = kept;
        for at in own.cliques as usize..list.len() {
            let other = &self.vertices[list[at] as usize];
            if other.weight > 0 && other.met_by != pivot {
                (outside, hash) = (outside.saturating_add(other.weight), hash.wrapping_add(list[at]));
                (list[kept], kept) = (list[at], kept + 1);
            }
        }
        // There is room: the node met the pivot, or one of the cliques that are gone.
        (list[kept], list[cliques]) = (list[cliques], pivot);
        self.vertices[node as usize] =
            Vertex { length: kept as u32 + 1, cliques: cliques as u32 + 1, outside, covered, ..own };
        (kept > 0).then_some(hash)
    }

    /// Merges the nodes of the newest clique that have the same list.
    fn merge_equals(&mut self) {
        let mut hashes = std::mem::take(&mut self.hashes);
        hashes.sort_unstable();
        for alike in hashes.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
            for (at, &(_, node)) in alike.iter().enumerate() {
                let Vertex { start, length, cliques, .. } = *self.vertex(node);
                let (first, rest) =
                    self.lists[start as usize..][..length as usize].split_at_mut(cliques as usize);
                first.sort_unstable();
                rest.sort_unstable();
                let is_equal =
                    |&other: &u32| self.vertex(other).weight > 0 && self.list(other) == self.list(node);
                if let Some(other) = alike[..at].iter().map(|other| other.1).find(is_equal) {
                    self.vertices[other as usize].weight += self.merge(node, other);
                }
            }
        }
        self.hashes = hashes;
    }

    /// Makes `node` go together with `other`. Returns the weight that it had.
    fn merge(&mut self, node: u32, other: u32) -> u32 {
        self.vertices[self.lasts[other as usize] as usize].next = node;
        self.lasts[other as usize] = self.lasts[node as usize];
        std::mem::take(&mut self.vertices[node as usize].weight)
    }
}
