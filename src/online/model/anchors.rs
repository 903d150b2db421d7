//! What holds each connected part of a map in its frame.
//!
//! The world holds a part as far as its measurements say: surveyed landmarks, fixes, gravity, a compass. Whatever they
//! leave free, be it the heading alone or everything, is held by the part's *anchor*: one keyframe, which the solver
//! puts at its initial value. That is the part's first keyframe, at the pose that odometry gave it. A saved map has a
//! frame that nothing may move any more, so its anchor is a fixed pose.
//!
//! Three laws keep a map in its frame. An anchor is never folded. It keeps its strongest factors, as every variable
//! does. And no fold gives the world a hold that the measurements did not: see [`with_free_heading`].

use nalgebra::{Matrix3, Matrix6, Vector3};

use super::geometry::{looseness, pose_axes};
use crate::graph::{Entry, FactorKey, Graph, Measurement, PoseKey, Rows, Site, Variable};
use crate::solver::Sets;

/// An anchor has come loose if its factors leave it this many times the variance of the median keyframe.
const LOOSE: f64 = 100.0;
/// The share of a prior's information on rotation below which that on the heading is rounding.
const NO_HEADING: f64 = 1e-6;

/// The anchors of a graph, and how far the world has a say.
pub struct Anchors {
    /// For each pose, the anchor of its part.
    anchors: Vec<PoseKey>,
    /// For each pose, whether the world gives its part a position.
    is_located: Vec<bool>,
}

impl Anchors {
    /// Of the parts that remain without the `rejected` factors, which are in ascending order.
    pub fn of(graph: &Graph, rejected: &[FactorKey]) -> Self {
        let poses = graph.pose_count();
        let variable = |site: Site| site.variable(poses);
        let is_fixed = graph.poses.values().map(|info| info.fixed);
        let is_fixed = is_fixed.chain(graph.landmarks.values().map(|info| info.fixed));
        let mut located: Vec<usize> = is_fixed.zip(0..).filter_map(|(is, at)| is.then_some(at)).collect();
        let mut parts = Sets::new(poses + graph.landmark_count());
        for (entry, key) in graph.factors().iter().zip((0..).map(FactorKey)) {
            let Some(ends) = entry.measurement.ends().filter(|_| rejected.binary_search(&key).is_err())
            else {
                continue;
            };
            parts.join(ends.sites().map(variable));
            if ends.from.is_none() && holds_a_position(entry, graph) {
                located.push(variable(ends.to));
            }
        }
        // A part is known by its lowest variable, which is its first pose.
        let (mut anchors, mut is_located) = (Vec::from_iter(0..poses), vec![false; poses]);
        for variable in located.into_iter().rev() {
            let first = parts.find(variable);
            if first < poses {
                is_located[first] = true;
                if variable < poses && graph.poses[variable].fixed {
                    anchors[first] = variable;
                }
            }
        }
        let firsts: Vec<usize> = (0..poses).map(|pose| parts.find(pose)).collect();
        Self {
            anchors: firsts.iter().map(|&first| PoseKey(anchors[first] as u32)).collect(),
            is_located: firsts.iter().map(|&first| is_located[first]).collect(),
        }
    }

    /// The anchor of a pose's part.
    pub fn anchor(&self, pose: PoseKey) -> PoseKey {
        self.anchors[pose.index()]
    }

    /// Whether the world gives a pose's part a position.
    pub fn is_located(&self, pose: PoseKey) -> bool {
        self.is_located[pose.index()]
    }

    pub fn is_anchor(&self, pose: PoseKey) -> bool {
        self.anchors[pose.index()] == pose
    }

    /// Whether a pose is the only one of a part that the world gives no position. It is then that part's origin, and
    /// so known exactly, however little has been measured from it.
    pub fn is_lone_origin(&self, pose: PoseKey) -> bool {
        !self.is_located[pose.index()]
            && self.is_anchor(pose)
            && self.anchors.iter().filter(|&&anchor| anchor == pose).count() == 1
    }
}

/// Whether a prior says anything of a position.
pub fn holds_a_position(prior: &Entry, graph: &Graph) -> bool {
    prior.information_matrix(graph.dimension()).fixed_view::<3, 3>(0, 0).trace() > 0.0
}

/// Holds a solved graph where it is, whatever is measured later: unless the world gives it a position, its first
/// pose is fixed.
pub fn fix_frame(graph: &mut Graph) {
    if !Anchors::of(graph, &[]).is_located.contains(&true) && !graph.landmarks.values().any(|info| info.fixed)
    {
        graph.poses.values_mut().take(1).for_each(|first| first.fixed = true);
    }
}

/// The information of a prior, along the map's axes, with no hold on the heading if it is to have none.
///
/// A prior that is firmer about one level axis than about the other tells the two apart, and so depends on the heading,
/// although nothing measured that. The solver would turn the whole map to suit it. So both get the lesser firmness.
pub fn with_free_heading(information: &Matrix6<f64>) -> Option<Matrix6<f64>> {
    let (shift, turn) = (information.fixed_view::<3, 3>(0, 0), information.fixed_view::<3, 3>(3, 3));
    if shift.trace() > 0.0 || !leaves_heading_free(&turn.into()) {
        return None;
    }
    let mut level = Matrix6::zeros();
    level[(3, 3)] = turn.fixed_view::<2, 2>(0, 0).symmetric_eigenvalues().min().max(0.0);
    level[(4, 4)] = level[(3, 3)];
    Some(level)
}

/// Whether the information of a turn about the map's axes has none on a turn about the vertical.
pub fn leaves_heading_free(turn: &Matrix3<f64>) -> bool {
    (turn * Vector3::z()).norm() < NO_HEADING * turn.trace()
}

/// Mends a graph that was folded without those laws, as maps and journals of release 7d53cf0 were. It leaves any
/// other as it is. `is_solved` tells the poses whose initial values are in the map's frame.
pub fn mend_anchors(graph: &mut Graph, is_solved: impl Fn(PoseKey) -> bool) {
    if graph.datum().is_none() {
        (0..graph.factor_count()).for_each(|factor| _ = free_heading(graph, FactorKey(factor as u32)));
    }
    let mut fixed = graph.poses().map(|(key, _)| key).filter(|key| graph.poses[key.index()].fixed);
    let (Some(anchor), None) = (fixed.next(), fixed.next()) else { return };
    drop(fixed);
    let variances = own_variances(graph, |_| true);
    let mut sorted = variances.clone();
    sorted.sort_by(f64::total_cmp);
    if !is_solved(anchor) || variances[anchor.index()] <= LOOSE * sorted[sorted.len() / 2] {
        return;
    }
    // Keyframes come and go, so what ties a pose to landmarks counts first.
    let lasting = own_variances(graph, |entry| !matches!(entry.measurement, Measurement::Between(_)));
    let firmness = |key: &PoseKey| [&lasting, &variances].map(|variances| variances[key.index()].to_bits());
    if let Some(firm) = graph.poses().map(|(key, _)| key).filter(|&key| is_solved(key)).min_by_key(firmness) {
        (graph.poses[anchor.index()].fixed, graph.poses[firm.index()].fixed) = (false, true);
        tighten_leaf(graph, anchor);
    }
}

/// Gives the only factor of a pose enough weight to keep it in its place. That says nothing of any other variable.
fn tighten_leaf(graph: &mut Graph, leaf: PoseKey) -> Option<()> {
    let is_on_leaf = |entry: &Entry| {
        entry.measurement.ends().is_some_and(|ends| ends.sites().any(|site| site.pose() == Some(leaf)))
    };
    let mut factors = graph.factors().iter().zip(0..).filter(|(entry, _)| is_on_leaf(entry));
    let (entry, key) = factors.next().filter(|_| factors.next().is_none())?;
    let tight = entry.scaled(entry.measurement.noise()?.translation_weight().recip().max(1.0));
    graph.replace_entry(FactorKey(key), tight).ok()
}

/// Has a prior on roll and pitch weigh both alike, if it does not.
fn free_heading(graph: &mut Graph, key: FactorKey) -> Option<()> {
    let (entry, dimension) = (&graph.factors()[key.index()], graph.dimension());
    let Measurement::PosePrior(prior) = entry.measurement else { return None };
    let mut rows = Rows::new(dimension);
    rows.load(entry);
    rows.coupling?;
    let turn = prior.measured.turn_matrix();
    let level = with_free_heading(&(turn * entry.information_matrix(dimension) * turn.transpose()))?;
    let level =
        Entry::full(entry.measurement.clone(), entry.trusted, turn.transpose() * level * turn, dimension);
    graph.replace_entry(key, level.ok()?).ok()
}

/// For each pose, the [`looseness`] that those of its factors which `counts` picks leave it, while all other variables are held.
fn own_variances(graph: &Graph, counts: impl Fn(&Entry) -> bool) -> Vec<f64> {
    let (values, axes, mut rows) =
        (graph.initial_values(), pose_axes(graph.dimension()), Rows::new(graph.dimension()));
    let mut informations = vec![Matrix6::<f64>::zeros(); graph.pose_count()];
    for entry in graph.factors().iter().filter(|entry| counts(entry)) {
        rows.load(entry);
        for (variable, jacobian) in rows.linearise(&values).into_iter().flat_map(|linear| linear.jacobians) {
            if let Variable::Pose(key) = variable {
                informations[key.index()] += jacobian.tr_mul(&jacobian);
            }
        }
    }
    let of_map = Matrix6::from_fn(|row, column| f64::from(row == column && axes.contains(&row)));
    let variance = |information: Matrix6<f64>| {
        let factor = (information + Matrix6::identity() - of_map).cholesky();
        factor.map_or(f64::INFINITY, |factor| looseness(&(of_map * factor.inverse())))
    };
    informations.into_iter().map(variance).collect()
}
