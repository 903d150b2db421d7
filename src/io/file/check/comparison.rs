//! By how much, and where, one map differs from another.

use nalgebra::{Isometry3, Matrix3, Rotation3, UnitQuaternion, Vector3};

use crate::graph::{Dimension, FactorKey, Graph, LandmarkKey, Pose, PoseKey, Rows, Site, Term, Values};
use crate::io::file::GraphFile;
use crate::solver::Solution;

/// How many strained measurements are named.
const NAMED: usize = 5;

/// The distances between the poses and landmarks of two maps.
#[derive(Clone, Debug)]
pub(super) struct Difference {
    /// The given map, with each part that is free to move laid over the best one.
    pub aligned: Values,
    pub rms: f64,
    /// The largest, and whose it is.
    pub largest: Option<(f64, Site)>,
}

impl Difference {
    pub fn new(graph: &Graph, given: Values, best: &Solution) -> Self {
        let poses = graph.poses().map(|(key, _)| Site::from(key));
        let sites: Vec<Site> = poses.chain(graph.landmarks().map(|(key, _)| key.into())).collect();
        let part = |site: Site| match site {
            Site::Pose(key, _) => best.pose_component(key),
            Site::Landmark(key) => best.landmark_component(key),
        };
        let position = |values: &Values, site: Site| Vector3::from(values.point(site).unwrap_or_default());
        let mut pairs = vec![Vec::new(); best.components()];
        for &site in &sites {
            if let Some(pairs) = part(site).and_then(|part| pairs.get_mut(part)) {
                pairs.push([position(&given, site), position(best.values(), site)]);
            }
        }
        let mut motions: Vec<Pose> = pairs.iter().map(|pairs| alignment(pairs, graph.dimension())).collect();
        if let Some(motion) = placed_site(graph).and_then(part).and_then(|part| motions.get_mut(part)) {
            *motion = Pose::identity();
        }
        let aligned =
            moved(given, |site| part(site).and_then(|part| motions.get(part).copied()).unwrap_or_default());
        let distances = || {
            sites
                .iter()
                .map(|&site| ((position(&aligned, site) - position(best.values(), site)).norm(), site))
        };
        let rms = (distances().map(|(distance, _)| distance.powi(2)).sum::<f64>()
            / sites.len().max(1) as f64)
            .sqrt();
        let largest = distances().max_by(|a, b| a.0.total_cmp(&b.0));
        Self { aligned, rms, largest }
    }
}

/// A variable that a prior or a fixed landmark places in the world. A fixed pose only chooses the origin.
fn placed_site(graph: &Graph) -> Option<Site> {
    let mut rows = Rows::new(graph.dimension());
    let by_prior = graph.factors().iter().find_map(|entry| {
        rows.load(entry);
        rows.terms().find(|term| matches!(term, Term::WorldPoint(..)))?;
        rows.terms().find_map(|term| match term {
            Term::Position(key, _) => Some(key.into()),
            Term::Landmark(key, _) => Some(key.into()),
            _ => None,
        })
    });
    by_prior
        .or_else(|| Some(LandmarkKey(graph.landmarks.values().position(|info| info.fixed)? as u32).into()))
}

/// The rigid motion that takes the first point of each pair nearest to the second (Kabsch).
fn alignment(pairs: &[[Vector3<f64>; 2]], dimension: Dimension) -> Pose {
    let mean =
        |side: usize| pairs.iter().map(|pair| pair[side]).sum::<Vector3<f64>>() / pairs.len().max(1) as f64;
    let (from, to) = (mean(0), mean(1));
    let moments: Matrix3<f64> = pairs.iter().map(|pair| (pair[1] - to) * (pair[0] - from).transpose()).sum();
    let spatial = || {
        let svd = moments.try_svd(true, true, f64::EPSILON, 200)?;
        let (mut left, right) = svd.u.zip(svd.v_t)?;
        let handedness = (left * right).determinant().signum();
        left.column_mut(2).scale_mut(handedness);
        Some(UnitQuaternion::from(Rotation3::from_matrix_unchecked(left * right)))
    };
    let rotation = match dimension {
        Dimension::Planar => {
            Pose::planar(0.0, 0.0, (moments.m21 - moments.m12).atan2(moments.trace())).0.rotation
        }
        Dimension::Spatial => spatial().unwrap_or_default(),
    };
    Pose(Isometry3::from_parts((to - rotation * from).into(), rotation))
}

/// The values, with each pose and landmark carried along by its motion.
pub(super) fn moved(mut values: Values, motion: impl Fn(Site) -> Pose) -> Values {
    for (index, pose) in values.poses.iter_mut().enumerate() {
        *pose = motion(PoseKey(index as u32).into()) * *pose;
    }
    for (index, point) in values.landmarks.iter_mut().enumerate() {
        *point = motion(LandmarkKey(index as u32).into()).transform(*point);
    }
    values
}

/// The lines of the kept measurements that cost the most in `worse` above what they do in `best`.
pub(super) fn strained_lines(
    file: &GraphFile,
    rejected: &[FactorKey],
    worse: &Values,
    best: &Values,
) -> Vec<usize> {
    let costs = file.graph().factor_costs(worse).zip(file.graph().factor_costs(best));
    let excesses =
        (0..).map(FactorKey).zip(costs).filter_map(|(key, (worse, best))| Some((worse? - best?, key)));
    let is_kept = |key: &FactorKey| rejected.binary_search_by_key(&key.0, |key| key.0).is_err();
    let mut excesses: Vec<_> = excesses.filter(|(excess, key)| *excess > 0.0 && is_kept(key)).collect();
    excesses.sort_by(|a, b| b.0.total_cmp(&a.0));
    excesses.iter().take(NAMED).filter_map(|(_, key)| file.line(*key)).collect()
}

/// Whether most of the measurements that could be outliers cost under half as much in `given` as in `best`.
pub(super) fn fits_most_better(graph: &Graph, given: &Values, best: &Values) -> bool {
    let costs = graph.factor_costs(given).zip(graph.factor_costs(best)).zip(graph.factors());
    let votes = costs
        .filter(|(_, entry)| !entry.trusted)
        .map(|((given, best), _)| given < best.map(|cost| cost / 2.0));
    votes.map(|is_better| if is_better { 1 } else { -1 }).sum::<i64>() > 0
}
