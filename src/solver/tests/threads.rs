//! Work that is cut up or overlapped comes to the same.

use std::collections::{BTreeSet, HashSet};
use std::sync::Mutex;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{coupled_tangle, random_point, tangle};
use crate::graph::{Between, Dimension, Graph, LandmarkKey, Pose, PoseNoise};
use crate::solver::algebra::scalar::{Scalar, Tall, c64};
use crate::solver::problem::Problem;
use crate::solver::problem::links::links;
use crate::solver::threads::{Threads, with_cores};
use crate::solver::{Options, solve};

#[test]
fn nested_work_stays_among_the_threads_allowed() {
    let seen = Mutex::new(HashSet::new());
    let part = |_: usize| {
        seen.lock().unwrap().insert(std::thread::current().id());
        std::thread::sleep(std::time::Duration::from_millis(1));
    };
    let (threads, long) = (Threads(3), f64::INFINITY);
    let nested = || threads.map(long, 0..4, |_| threads.share(0..8, part));
    with_cores(8, || threads.join(long, nested, nested));
    assert!((1..=3).contains(&seen.into_inner().unwrap().len()));
}

#[test]
fn a_large_vector_is_filled_and_copied_whole() {
    let values: Vec<u32> = (0..3_000_001).collect();
    with_cores(3, || {
        assert!(Threads(0).copied(&values) == values);
        assert!(Threads(0).filled(7u32, values.len()) == vec![7; values.len()]);
    });
}

#[test]
fn a_product_is_the_same_in_bands_of_any_height() {
    fn check<T: Scalar>(dimension: Dimension, level: usize) {
        let problem = Problem::<T>::new(&coupled_tangle(dimension, 1), &|_| 1.0, Threads::ONE).unwrap();
        let y = random_point(&problem, level, &mut ChaCha8Rng::seed_from_u64(2));
        // The coupled rows come last here, out of the order of their nodes.
        let rows = problem.isotropic_rows();
        let [mut whole, mut banded] = [0; 2].map(|_| Tall::zeros(0, 1));
        let cost = rows.apply(&y, &mut whole, Threads::ONE);
        for height in 1..rows.len() {
            // It still holds the last product.
            assert!((rows.apply_in_bands(height, &y, &mut banded, Threads::ONE) / cost - 1.0).abs() < 1e-13);
            assert_eq!(banded.data.len(), whole.data.len());
            assert!(whole.data.iter().zip(&banded.data).all(|(&a, &b)| (a - b).modulus() < 1e-13 * cost));
        }
    }
    for level in [0, 1, 4] {
        check::<c64>(Dimension::Planar, level);
        check::<f64>(Dimension::Spatial, level);
    }
}

#[test]
fn the_keys_link_the_variables_that_meet_in_rows() {
    let mut held = tangle(Dimension::Spatial, 3);
    held.fix_landmark(LandmarkKey(0), [1.0, 2.0, 3.0]).unwrap();
    for graph in [tangle(Dimension::Spatial, 3), coupled_tangle(Dimension::Spatial, 3), held] {
        let scale = |factor: usize| if factor == 3 { 0.0 } else { 1.0 };
        let Problem { layout, pattern, .. } = Problem::<f64>::new(&graph, &scale, Threads::ONE).unwrap();
        let core: Vec<_> = (0..=layout.numbering.world).map(|variable| layout.place(variable)).collect();
        let edges = pattern.edges().map(|block| (block.row, block.column));
        let met: BTreeSet<_> = edges.filter(|(a, b)| core.contains(a) && core.contains(b)).collect();
        let placed =
            links(&graph, scale).unwrap().into_iter().map(|(a, b)| (core[a as usize], core[b as usize]));
        assert_eq!(placed.map(|(a, b)| (a.min(b), a.max(b))).collect::<BTreeSet<_>>(), met);
    }
}

#[test]
fn threads_change_no_digit_of_a_large_solve() {
    let (mut graph, mut random) = (Graph::new(Dimension::Planar), ChaCha8Rng::seed_from_u64(4));
    let poses: Vec<_> = (0..100_000).map(|index| graph.pose(index.to_string())).collect();
    // Rows of eight, in which each pose sees those beside it and the three ahead.
    let place = |index: usize| [(index / 8) as f64, (index % 8) as f64];
    for (from, to) in (0..poses.len()).flat_map(|from| [1, 7, 8, 9].map(|step| (from, from + step))) {
        let Some(&key) = poses.get(to) else { continue };
        let [x, y] = [0, 1].map(|axis| place(to)[axis] - place(from)[axis] + random.random_range(-0.1..0.1));
        let measured = Pose::planar(x, y, random.random_range(-0.01..0.01));
        graph.add(Between::new(poses[from], key, measured, PoseNoise::sigmas(0.1, 0.01))).unwrap();
    }
    let [one, three] = [1, 3]
        .map(|threads| with_cores(4, || solve(&graph, &Options { threads, ..Options::default() }).unwrap()));
    assert!(one.certificate().lower_bound() > 0.9 * one.certificate().objective());
    assert_eq!(one.certificate(), three.certificate());
    assert!(one.values() == three.values());
    assert_eq!(one.effort().factorisations, three.effort().factorisations);
}
