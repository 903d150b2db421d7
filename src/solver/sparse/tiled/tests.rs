//! The tiled factor against dense arithmetic, on patterns and block sizes of every kind.

use nalgebra::{DMatrix, DVector};
use pulp::Arch;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::TiledFactor;
use crate::solver::sparse::{Block, Pattern};
use crate::solver::work::Work;
use crate::solver::{Budget, Options};

struct Case {
    pattern: Pattern,
    sizes: Vec<usize>,
    /// Diagonally dominant.
    matrix: DMatrix<f64>,
}

fn ordered(nodes: usize, pairs: &[(u32, u32)]) -> Pattern {
    let pattern = Pattern::new(nodes, pairs.iter().copied());
    pattern.permuted(&pattern.elimination_order(nodes).unwrap())
}

/// A chain of poses, and landmarks that are each seen from `views` poses in a row.
fn sightings(poses: u32, landmarks: u32, views: u32) -> Pattern {
    let seen =
        |landmark: u32| (0..views).map(move |view| (landmark % (poses - views + 1) + view, poses + landmark));
    let pairs: Vec<_> =
        (1..poses).map(|pose| (pose - 1, pose)).chain((0..landmarks).flat_map(seen)).collect();
    ordered((poses + landmarks) as usize, &pairs)
}

impl Case {
    fn new(nodes: usize, edges: usize, largest: usize, random: &mut ChaCha8Rng) -> Self {
        let mut node = || random.random_range(0..nodes as u32);
        let pairs: Vec<_> = (0..edges).map(|_| (node(), node())).filter(|(a, b)| a != b).collect();
        Self::of(ordered(nodes, &pairs), largest, random)
    }

    fn of(pattern: Pattern, largest: usize, random: &mut ChaCha8Rng) -> Self {
        let nodes = pattern.node_count();
        let sizes: Vec<usize> = (0..nodes).map(|_| random.random_range(1..=largest)).collect();
        let offsets = pattern.offsets(|node| sizes[node]);
        let mut matrix = DMatrix::<f64>::zeros(offsets[nodes] as usize, offsets[nodes] as usize);
        for Block { row, column, .. } in pattern.edges().chain((0..nodes).map(Pattern::diagonal)) {
            let corner = (offsets[row] as usize, offsets[column] as usize);
            matrix
                .view_mut(corner, (sizes[row], sizes[column]))
                .apply(|x| *x = random.random_range(-1.0..1.0));
        }
        matrix += matrix.transpose();
        matrix.set_diagonal(&matrix.abs().column_sum().add_scalar(0.1));
        Self { pattern, sizes, matrix }
    }

    fn factor(&self, arch: Arch, threads: usize) -> Option<TiledFactor> {
        let mut factor =
            TiledFactor { arch, ..TiledFactor::new(&self.pattern, |node| self.sizes[node], 0.0) };
        let offsets = factor.fronts.offsets.clone();
        let mut fill = |Block { row, column, .. }, target: &mut [f64], stride: usize| {
            for (a, b) in (0..self.sizes[row]).flat_map(|a| (0..self.sizes[column]).map(move |b| (a, b))) {
                target[a * stride + b] +=
                    self.matrix[(offsets[row] as usize + a, offsets[column] as usize + b)];
            }
        };
        let work = &mut Work::new(&Options { threads, ..Options::default() }, Budget::default());
        factor.factorise(&self.pattern, &mut fill, work).unwrap().then_some(factor)
    }

    fn check_solve(&self, arch: Arch, threads: usize) -> Vec<f64> {
        let (x, mut solved) =
            (DVector::from_fn(self.matrix.nrows(), |row, _| (row as f64).cos()), Vec::new());
        self.factor(arch, threads).unwrap().solve((&self.matrix * &x).as_slice(), &mut solved);
        assert!((DVector::from_column_slice(&solved) - &x).norm() < 1e-6 * x.norm());
        solved
    }
}

#[test]
fn it_solves_with_and_without_vector_instructions_at_any_scale() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for round in 0..120 {
        let nodes = 1 + round / 3;
        let mut case = Case::new(nodes, nodes * (round % 4), 1 + round % 11, &mut random);
        case.matrix *= [1.0, 1e120, 1e-120][round % 3];
        case.check_solve(Arch::new(), 1);
        case.check_solve(Arch::Scalar, 1);
    }
}

#[test]
fn threads_change_no_digit_of_wide_fronts() {
    let case = Case::new(70, 2500, 20, &mut ChaCha8Rng::seed_from_u64(1));
    assert_eq!(case.check_solve(Arch::new(), 1), case.check_solve(Arch::new(), 2));
}

#[test]
fn one_bad_entry_anywhere_fails_it() {
    let mut case = Case::new(12, 20, 5, &mut ChaCha8Rng::seed_from_u64(2));
    for row in 0..case.matrix.nrows() {
        for bad in [-1e-3, f64::NAN, f64::INFINITY] {
            let good = std::mem::replace(&mut case.matrix[(row, row)], bad);
            assert!(case.factor(Arch::new(), 1).is_none(), "{bad} in row {row}");
            case.matrix[(row, row)] = good;
        }
    }
}

#[test]
fn updates_that_are_added_up_on_the_way_give_the_same_solution() {
    let case = Case::of(sightings(14, 90, 12), 6, &mut ChaCha8Rng::seed_from_u64(3));
    let fronts = case.factor(Arch::new(), 1).unwrap().fronts.list;
    assert!(fronts.iter().filter(|front| front.nodes.is_empty()).count() > 2);
    case.check_solve(Arch::new(), 1);
}

#[test]
fn landmarks_with_many_views_need_less_scratch_space_than_factor() {
    for (poses, views) in [(100, 100), (3000, 20)] {
        let factor = TiledFactor::new(&sightings(poses, 5000, views), |_| 6, 0.0);
        let stored = factor.fronts.tile_count() * size_of::<super::StoredTile>();
        assert!(factor.peak_bytes() < 2 * stored, "{} for {stored}", factor.peak_bytes());
    }
}
