//! The factors against dense arithmetic and against faer, on patterns and block sizes of every kind.

use std::ops::RangeInclusive;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use pulp::Arch;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::subtrees::{Piece, cut};
use super::{
    Block, Cholesky, GeneralFactor, Pattern, Structure, TiledFactor, backward_errors, complete_order, gamma,
    minimum_degree,
};
use crate::solver::algebra::scalar::{Scalar, c64};
use crate::solver::threads::{Threads, with_cores};
use crate::solver::work::Work;
use crate::solver::{Budget, Options};

trait Judged: Scalar + faer::traits::ComplexField<Real = f64> {}
impl Judged for f64 {}
impl Judged for c64 {}

struct Case<T> {
    pattern: Pattern,
    structure: Arc<Structure>,
    offsets: Vec<u32>,
    /// Diagonally dominant.
    matrix: DMatrix<T>,
}

fn work(threads: usize) -> Work {
    Work::new(&Options { threads, ..Options::default() }, Budget::default())
}

fn ordered(nodes: usize, pairs: &[(u32, u32)]) -> Pattern {
    let places = complete_order(nodes, minimum_degree(nodes, pairs).unwrap(), pairs);
    Pattern::new(nodes, pairs.iter().map(|&(a, b)| (places[a as usize], places[b as usize])))
}

fn tangled(nodes: usize, edges: usize, random: &mut ChaCha8Rng) -> Pattern {
    let mut node = || random.random_range(0..nodes as u32);
    ordered(nodes, &(0..edges).map(|_| (node(), node())).filter(|(a, b)| a != b).collect::<Vec<_>>())
}

/// A chain of poses, and landmarks that are each seen from `views` poses in a row.
fn sightings(poses: u32, landmarks: u32, views: u32) -> Pattern {
    let seen =
        |landmark: u32| (0..views).map(move |view| (landmark % (poses - views + 1) + view, poses + landmark));
    let pairs: Vec<_> =
        (1..poses).map(|pose| (pose - 1, pose)).chain((0..landmarks).flat_map(seen)).collect();
    ordered((poses + landmarks) as usize, &pairs)
}

impl<T: Scalar> Case<T> {
    fn new(pattern: Pattern, sizes: RangeInclusive<usize>, random: &mut ChaCha8Rng) -> Self {
        let (nodes, structure) = (pattern.node_count(), Arc::new(Structure::new(&pattern).unwrap()));
        let sizes: Vec<usize> = (0..nodes).map(|_| random.random_range(sizes.clone())).collect();
        let offsets = structure.offsets(|node| sizes[node]);
        let mut matrix = DMatrix::<T>::zeros(offsets[nodes] as usize, offsets[nodes] as usize);
        for Block { row, column, .. } in pattern.edges().chain((0..nodes).map(Pattern::diagonal)) {
            for a in offsets[row]..offsets[row + 1] {
                (offsets[column]..offsets[column + 1])
                    .for_each(|b| matrix[(a as usize, b as usize)] = T::gaussian(random));
            }
        }
        matrix += matrix.adjoint();
        matrix.set_diagonal(&matrix.map(T::modulus).column_sum().map(|sum| T::from_real(sum + 0.1)));
        Self { pattern, structure, offsets, matrix }
    }

    fn size(&self, node: usize) -> usize {
        (self.offsets[node + 1] - self.offsets[node]) as usize
    }

    fn fill(&self, Block { row, column, .. }: Block, target: &mut [T], stride: usize) {
        for (a, b) in (0..self.size(row)).flat_map(|a| (0..self.size(column)).map(move |b| (a, b))) {
            target[a * stride + b] +=
                self.matrix[(self.offsets[row] as usize + a, self.offsets[column] as usize + b)];
        }
    }

    /// The plain factor and a proof's, where they exist.
    fn exact(&self, arch: Arch) -> [Option<Cholesky<T>>; 2] {
        let size = |node| self.size(node);
        let fill = |block, target: &mut [T], stride| self.fill(block, target, stride);
        [Cholesky::new(&self.structure, size), Cholesky::for_proof(&self.structure, size).0].map(
            |mut factor| {
                factor.arch = arch;
                factor.factorise(&self.pattern, &fill, &mut work(1)).unwrap().then_some(factor)
            },
        )
    }

    fn general(&self) -> Option<GeneralFactor<T>>
    where
        T: Judged,
    {
        let mut factor = GeneralFactor::new(&self.pattern, &self.structure, |node| self.size(node)).unwrap();
        let fill = |block, target: &mut [T], stride| self.fill(block, target, stride);
        factor.factorise(&self.pattern, &fill, &mut work(1)).unwrap().then_some(factor)
    }

    fn check_exact(&self, arch: Arch, columns: usize, random: &mut ChaCha8Rng) {
        let x = DMatrix::from_fn(self.matrix.nrows(), columns, |_, _| T::gaussian(random));
        for factor in self.exact(arch) {
            let mut solved = (&self.matrix * &x).transpose();
            factor.unwrap().solve_rows(solved.as_mut_slice(), columns);
            assert!((solved.transpose() - &x).norm() <= 1e-13 * x.norm());
        }
    }
}

impl Case<f64> {
    fn tiled(&self, arch: Arch) -> Option<TiledFactor> {
        let mut factor = TiledFactor::new(&self.structure, |node| self.size(node), 0.0);
        factor.arch = arch;
        let fill = |block, target: &mut [f64], stride| self.fill(block, target, stride);
        factor.factorise(&self.pattern, &fill, &mut work(1)).unwrap().then_some(factor)
    }

    fn check_tiled(&self, arch: Arch) {
        let (x, mut solved) =
            (DVector::from_fn(self.matrix.nrows(), |row, _| (row as f64).cos()), Vec::new());
        self.tiled(arch).unwrap().solve((&self.matrix * &x).as_slice(), &mut solved);
        assert!((DVector::from_column_slice(&solved) - &x).norm() < 1e-6 * x.norm());
    }
}

#[test]
fn the_tiled_factor_solves_with_and_without_vector_instructions_at_any_scale() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for round in 0..120 {
        let nodes = 1 + round / 3;
        let pattern = tangled(nodes, nodes * (round % 4), &mut random);
        let mut case = Case::<f64>::new(pattern, 1..=1 + round % 11, &mut random);
        case.matrix *= [1.0, 1e120, 1e-120][round % 3];
        case.check_tiled(Arch::new());
        case.check_tiled(Arch::Scalar);
    }
    Case::new(tangled(70, 2500, &mut random), 1..=20, &mut random).check_tiled(Arch::new());
}

fn check_exact_solves<T: Scalar>(largest: usize) {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    for round in 0..210 {
        let (nodes, side) = (1 + round / 4, 1 + round % largest);
        let pattern = tangled(nodes, nodes * [0, 1, 2, 3, 20][round % 5], &mut random);
        let mut case = Case::<T>::new(pattern, if round % 7 < 3 { side } else { 0 }..=side, &mut random);
        case.matrix *= T::from_real([1.0, 1e120, 1e-120][round / 2 % 3]);
        case.check_exact(Arch::new(), 1 + round / 6 % 7, &mut random);
        case.check_exact(Arch::Scalar, 1, &mut random);
    }
}

#[test]
fn the_exact_factor_solves_in_every_shape_of_block() {
    check_exact_solves::<f64>(6);
    check_exact_solves::<c64>(2);
}

/// A Cholesky factor is unique, so a substitution with ours gives what one with faer's does.
fn check_against_faer<T: Judged>(largest: usize) {
    let mut random = ChaCha8Rng::seed_from_u64(8);
    for round in 0..60 {
        let nodes = 1 + 2 * round;
        let pattern = tangled(nodes, nodes * [0, 1, 3, 20][round % 4], &mut random);
        let case = Case::<T>::new(pattern, round % 2..=largest, &mut random);
        let given: Vec<[T; 1]> = (0..case.matrix.nrows()).map(|_| [T::gaussian(&mut random)]).collect();
        let mut theirs = faer::Mat::from_fn(given.len(), 1, |row, _| given[row][0]);
        case.general().unwrap().forward(theirs.as_mut());
        for factor in case.exact(Arch::new()) {
            let mut ours = given.clone();
            factor.unwrap().forward(&mut ours);
            assert!(
                ours.iter().zip(theirs.col_as_slice(0)).all(|(a, &b)| (a[0] - b).modulus() < 1e-12),
                "{round}"
            );
        }
    }
}

#[test]
fn the_exact_factor_is_faers() {
    check_against_faer::<f64>(6);
    check_against_faer::<c64>(2);
}

#[test]
fn the_backward_error_counts_every_entry_of_the_factor_and_its_longest_sum() {
    let mut random = ChaCha8Rng::seed_from_u64(9);
    for edges in [0, 30, 60, 400] {
        let case = Case::<f64>::new(tangled(30, edges, &mut random), 1..=4, &mut random);
        let factor = case.matrix.clone().cholesky().unwrap().l().map(|entry| f64::from(entry != 0.0));
        let (products, (shares, _)) =
            (&factor * factor.transpose(), backward_errors::<f64>(&case.structure, |node| case.size(node)));
        for (node, share) in shares.into_iter().enumerate() {
            for row in products.row_iter().skip(case.offsets[node] as usize).take(case.size(node)) {
                let sums =
                    || row.iter().filter(|&&count| count > 0.0).map(|&count| gamma::<f64>(count as usize));
                let needed = sums().sum::<f64>() + 2.0 * sums().fold(0.0, f64::max);
                assert!(
                    needed <= share * (1.0 + 1e-12) && share < 30.0 * needed,
                    "{edges} edges: {share} for {needed}"
                );
            }
        }
    }
}

fn check_threshold<T: Judged>(side: usize) {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    for edges in [20, 40, 80, 600] {
        let mut case = Case::<T>::new(tangled(25, edges, &mut random), 1..=side, &mut random);
        let (eigenvalues, diagonal) = (case.matrix.clone().symmetric_eigenvalues(), case.matrix.diagonal());
        for (sign, is_definite) in [(1.0, true), (-1.0, false)] {
            let shift = sign * 1e-13 * eigenvalues.max() - eigenvalues.min();
            case.matrix.set_diagonal(&diagonal.add_scalar(T::from_real(shift)));
            assert_eq!(
                case.exact(Arch::new()).map(|factor| factor.is_some()),
                [is_definite; 2],
                "{edges} edges"
            );
            assert_eq!(case.general().is_some(), is_definite, "{edges} edges");
        }
    }
}

#[test]
fn the_exact_factor_exists_just_above_the_lowest_eigenvalue_and_not_just_below() {
    check_threshold::<f64>(4);
    check_threshold::<c64>(2);
}

#[test]
fn a_hub_loses_none_of_its_smallest_updates_in_a_proof() {
    let pattern = Pattern::new(1001, (0..1000).map(|leaf| (leaf, 1000)));
    let (mut factor, roundings) =
        Cholesky::<f64>::for_proof(&Arc::new(Structure::new(&pattern).unwrap()), |_| 1);
    let roundings = roundings[1000];
    // Each leaf takes a quarter of an epsilon from the hub's pivot, but for the last, which takes 1.
    let mut is_definite = |epsilons: usize| {
        let fill = |block: Block, target: &mut [f64], _| {
            target[0] = match (block.row, block.column) {
                (1000, _) => 1.0 + epsilons as f64 * f64::EPSILON,
                (leaf, 1000) if leaf < 999 => f64::EPSILON.sqrt() / 2.0,
                _ => 1.0,
            };
        };
        factor.factorise(&pattern, &fill, &mut work(1)).unwrap()
    };
    assert!(roundings < 12 && !is_definite(250 - roundings) && is_definite(250 + roundings));
}

#[test]
fn one_bad_entry_anywhere_fails_each() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut case = Case::<f64>::new(tangled(12, 20, &mut random), 1..=4, &mut random);
    let size = case.matrix.nrows();
    for at in (0..size).flat_map(|row| (row..size).map(move |column| (row, column))) {
        for bad in [if at.0 == at.1 { -1e-3 } else { 1e200 }, f64::NAN, f64::INFINITY] {
            let good = std::mem::replace(&mut case.matrix[at], bad);
            let fails = case.tiled(Arch::new()).is_none()
                && case.general().is_none()
                && case.exact(Arch::new()).iter().all(Option::is_none);
            assert!(fails || good == 0.0, "{bad} at {at:?}");
            case.matrix[at] = good;
        }
    }
}

/// The side of a cube whose factors are worth two threads.
const CUBE: u32 = 20;

/// The solution of a shifted Laplacian on a cube of nodes, by both factors. The node `weak` has a negative diagonal.
fn solve_cube(threads: usize, weak: Option<usize>) -> [Option<Vec<f64>>; 2] {
    let steps = [1, CUBE, CUBE * CUBE].into_iter();
    let edges = steps.flat_map(|step| (0..CUBE.pow(3)).map(move |node| (node, step)));
    let pairs: Vec<_> = edges
        .filter(|(node, step)| node / step % CUBE < CUBE - 1)
        .map(|(node, step)| (node, node + step))
        .collect();
    let pattern = ordered(CUBE.pow(3) as usize, &pairs);
    let structure = Arc::new(Structure::new(&pattern).unwrap());
    let fill = |block: Block, target: &mut [f64], stride: usize| {
        let diagonal = if Some(block.row) == weak { -1.0 } else { 6.1 };
        (0..4).for_each(|a| target[a * stride + a] = if block.row == block.column { diagonal } else { -1.0 });
    };
    let (mut exact, _) = Cholesky::for_proof(&structure, |_| 4);
    let mut tiled = TiledFactor::new(&structure, |_| 4, 0.0);
    assert!(
        Threads(2).repaid_by_factor(tiled.costs().0.min(structure.products * 9.0)).is_some()
            || Threads(0).count() == 1
    );
    let given: Vec<f64> = (0..exact.size()).map(|row| (row as f64).cos()).collect();
    let (mut first, mut second) = (given.clone(), Vec::new());
    let is_exact = exact.factorise(&pattern, &fill, &mut work(threads)).unwrap();
    let is_tiled = tiled.factorise(&pattern, &fill, &mut work(threads)).unwrap();
    if is_exact && is_tiled {
        exact.solve_rows(&mut first, 1);
        tiled.share_solves();
        tiled.solve(&given, &mut second);
    }
    [is_exact.then_some(first), is_tiled.then_some(second)]
}

#[test]
fn threads_change_no_digit_and_hide_no_failure() {
    let [Some(exact), Some(tiled)] = solve_cube(1, None) else { panic!("the matrix is definite") };
    assert!(exact.iter().zip(&tiled).all(|(a, b)| (a - b).abs() < 1e-5));
    let alone = [Some(exact), Some(tiled)];
    for threads in [2, 3] {
        assert!(with_cores(4, || solve_cube(threads, None)) == alone, "{threads}");
    }
    for weak in [0, 2000, 3000, 4000, 6000, CUBE.pow(3) as usize - 1] {
        assert_eq!(solve_cube(2, Some(weak)), [None, None], "{weak}");
    }
}

#[test]
fn a_balanced_tree_is_cut_into_equal_subtrees_and_its_top() {
    fn grow(members: &mut Vec<(usize, f64)>, depth: usize) {
        let first = members.len();
        (0..if depth > 0 { 2 } else { 0 }).for_each(|_| grow(members, depth - 1));
        members.push((first, 1.0));
    }
    let (mut members, mut end, mut subtrees) = (Vec::new(), 0, Vec::new());
    grow(&mut members, 6);
    for piece in cut(&members, 2) {
        let (Piece::Subtree(range, _) | Piece::Rest(range)) = &piece;
        assert_eq!(std::mem::replace(&mut end, range.end), range.start);
        subtrees.extend(matches!(piece, Piece::Subtree(..)).then_some(range.len()));
    }
    assert_eq!((end, subtrees), (127, vec![7; 16]));
}

#[test]
fn updates_that_are_added_up_on_the_way_give_the_same_solution() {
    let case = Case::new(sightings(14, 90, 12), 1..=6, &mut ChaCha8Rng::seed_from_u64(3));
    assert!(case.tiled(Arch::new()).unwrap().adding_fronts() > 2);
    case.check_tiled(Arch::new());
}

#[test]
fn landmarks_with_many_views_need_less_scratch_space_than_factor() {
    for (poses, views) in [(100, 100), (3000, 20)] {
        let structure = Structure::new(&sightings(poses, 5000, views)).unwrap();
        assert!(TiledFactor::new(&structure, |_| 6, 0.0).overhead() < 2.0);
    }
}

#[test]
fn the_order_fills_a_tree_nowhere_and_a_mesh_far_less_than_its_rows_would() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let tree: Vec<_> = (1..500).map(|node| (random.random_range(0..node), node)).collect();
    let structure = Structure::new(&ordered(500, &tree)).unwrap();
    assert_eq!((0..500).map(|node| structure.below(node).len()).sum::<usize>(), 499);

    let edges = (0..3600).flat_map(|node| [(node, node + 1), (node, node + 60)]);
    let mesh: Vec<_> = edges.filter(|&(a, b)| b < 3600 && (b - a > 1 || b % 60 > 0)).collect();
    let by_rows = Structure::new(&Pattern::new(3600, mesh.iter().copied())).unwrap();
    assert!(Structure::new(&ordered(3600, &mesh)).unwrap().products < by_rows.products / 4.0);
}

#[test]
fn every_node_gets_a_place_of_its_own_whatever_the_graph() {
    let mut random = ChaCha8Rng::seed_from_u64(7);
    for nodes in 1..150 {
        let edges = random.random_range(0..nodes * [1, 3, 40][nodes as usize % 3]);
        // Low numbers are drawn more often, which makes hubs and repeats.
        let mut node = || (random.random::<f64>().powi(2) * f64::from(nodes)) as u32;
        let pairs: Vec<_> = (0..edges).map(|_| (node(), node())).filter(|(a, b)| a != b).collect();
        let mut places = minimum_degree(nodes as usize, &pairs).unwrap();
        places.sort_unstable();
        assert!(places.into_iter().eq(0..nodes));
    }
}
