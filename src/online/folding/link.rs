//! The built-in factors, linearised at the estimate.
//!
//! A variable moves by a shift and a turn about the map's axes, and errors are along those axes too. Derivatives
//! are taken as if each measurement were met exactly, so that moving the whole map changes no relative error.

use nalgebra::{Isometry3, Matrix3, Matrix6, Vector3, Vector6};

use crate::graph::{
    Between, Ends, Entry, Graph, GraphError, Measurement, Noise, PointPrior, Pose, PoseKey, PoseNoise,
    PosePrior, Range, Sighting, Site, Values,
};
use crate::online::model::{carried_to, leaves_heading_free, point_axes, pose_axes, project_point};

/// A graph and an estimate of it. Variables are numbered: the poses, then the landmarks.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub graph: &'a Graph,
    pub values: &'a Values,
}

impl Scene<'_> {
    pub fn variable_count(self) -> usize {
        self.graph.pose_count() + self.graph.landmark_count()
    }

    pub fn variable(self, site: impl Into<Site>) -> usize {
        site.into().variable(self.graph.pose_count())
    }

    pub fn is_pose(self, variable: usize) -> bool {
        variable < self.graph.pose_count()
    }

    pub fn is_fixed(self, variable: usize) -> bool {
        match variable.checked_sub(self.graph.pose_count()) {
            None => self.graph.poses[variable].fixed,
            Some(landmark) => self.graph.landmarks[landmark].fixed,
        }
    }

    /// Which of the six axes a pose has, or a point.
    pub fn axes(self, is_pose: bool) -> &'static [usize] {
        if is_pose { pose_axes(self.graph.dimension()) } else { point_axes(self.graph.dimension()) }
    }

    /// That of the world is the identity.
    pub fn pose(self, key: impl Into<Option<PoseKey>>) -> Pose {
        key.into().and_then(|key| self.values.pose(key)).unwrap_or_default()
    }

    pub fn point(self, site: impl Into<Site>) -> Vector3<f64> {
        self.values.point(site).unwrap_or_default().into()
    }

    /// The same point, as one that is fixed on `host`.
    pub fn on(self, host: PoseKey, point: Vector3<f64>) -> Site {
        host.offset(project_point(self.pose(host).inverse().transform(point.into()), self.graph.dimension()))
    }
}

/// What a factor measures. `from` is `None` for the world.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Pose { from: Option<PoseKey>, to: PoseKey },
    Point { from: Option<PoseKey>, to: Site },
    Distance { from: Site, to: Site },
}

impl Link {
    /// `None` for a user's own factor.
    pub fn of(measurement: &Measurement) -> Option<Self> {
        let Ends { from, to } = measurement.ends()?;
        Some(match measurement {
            Measurement::Between(_) | Measurement::PosePrior(_) => {
                Self::Pose { from: from.and_then(Site::pose), to: to.pose()? }
            }
            Measurement::Range(_) => Self::Distance { from: from?, to },
            _ => Self::Point { from: from.and_then(Site::pose), to },
        })
    }

    pub fn sites(self) -> (Option<Site>, Site) {
        match self {
            Self::Pose { from, to } => (from.map(Site::from), to.into()),
            Self::Point { from, to } => (from.map(Site::from), to),
            Self::Distance { from, to } => (Some(from), to),
        }
    }

    pub fn variables(self, scene: Scene<'_>) -> impl Iterator<Item = usize> + Clone {
        let (from, to) = self.sites();
        from.into_iter().chain([to]).map(move |site| scene.variable(site))
    }

    /// The axes of its error. That of a distance is the first.
    pub fn axes(self, scene: Scene<'_>) -> &'static [usize] {
        match self {
            Self::Distance { .. } => &[0],
            _ => scene.axes(matches!(self, Self::Pose { .. })),
        }
    }

    /// How the error follows each of its variables.
    pub fn jacobians(self, scene: Scene<'_>) -> impl Iterator<Item = (usize, Matrix6<f64>)> + Clone {
        let (from, to) = self.sites();
        let (end, mut rows) = (scene.point(to), Matrix6::identity());
        let start = match self {
            Self::Pose { .. } => end,
            Self::Point { .. } => {
                rows.fixed_view_mut::<3, 3>(3, 3).fill(0.0);
                end
            }
            Self::Distance { from, .. } => {
                let along = (end - scene.point(from)).try_normalize(0.0).unwrap_or(Vector3::x());
                rows.fill(0.0);
                rows.fixed_view_mut::<1, 3>(0, 0).copy_from(&along.transpose());
                scene.point(from)
            }
        };
        let follow = |site: Site, point: Vector3<f64>| match site {
            Site::Pose(key, _) => rows * carried_to(point - scene.point(key)),
            Site::Landmark(_) => rows,
        };
        let from = from.map(|from| (scene.variable(from), -follow(from, start)));
        from.into_iter().chain([(scene.variable(to), follow(to, end))])
    }
}

/// A factor to first order.
#[derive(Clone, Debug)]
pub struct Linear {
    pub link: Link,
    pub information: Matrix6<f64>,
    /// At the estimate.
    pub error: Vector6<f64>,
}

impl Linear {
    /// A relative pose comes out as one from the lower key to the higher, and with no lever.
    pub fn new(entry: &Entry, scene: Scene<'_>) -> Option<Self> {
        let (link, stated) =
            (Link::of(&entry.measurement)?, entry.information_matrix(scene.graph.dimension()));
        let in_map = |frame: Pose| frame.turn_matrix() * stated * frame.turn_matrix().transpose();
        let point = |from: Option<PoseKey>, to: Site, position| {
            let error = scene.point(to) - Vector3::from(scene.pose(from).transform(position));
            Self { link, information: in_map(scene.pose(from)), error: error.fixed_resize(0.0) }
        };
        let pose = |from: Option<PoseKey>, to: PoseKey, measured: Pose, lever| {
            let (expected, actual) = (scene.pose(from) * measured, scene.pose(to));
            let (information, lever) = (in_map(expected), Vector3::from(actual.rotate(lever)));
            let shift = scene.point(to) + lever - expected.0.translation.vector;
            let turn = turn_error(actual * expected.inverse(), &information);
            let error = Vector6::from_iterator(shift.iter().chain(&turn).copied());
            Self { link, information, error }.restated(link, carried_to(lever), carried_to(-lever))
        };
        Some(match &entry.measurement {
            Measurement::Between(edge) if edge.from > edge.to => {
                let way = scene.point(edge.to) - scene.point(edge.from);
                let reversed = Link::Pose { from: Some(edge.to), to: edge.from };
                pose(Some(edge.from), edge.to, edge.measured, edge.lever).restated(
                    reversed,
                    -carried_to(way),
                    -carried_to(-way),
                )
            }
            Measurement::Between(edge) => pose(Some(edge.from), edge.to, edge.measured, edge.lever),
            Measurement::PosePrior(prior) => pose(None, prior.pose, prior.measured, prior.lever),
            Measurement::Sighting(seen) => point(Some(seen.from), seen.target, seen.position),
            Measurement::PointPrior(prior) => point(None, prior.site, prior.position),
            Measurement::Range(range) => Self {
                link,
                information: Matrix6::from_diagonal(&Vector6::ith(0, range.noise.weight())),
                error: Vector6::ith(
                    0,
                    (scene.point(range.to) - scene.point(range.from)).norm() - range.distance,
                ),
            },
            Measurement::Custom(_) => return None,
        })
    }

    /// The trusted built-in factor that has this information, and this error at the estimate.
    pub fn entry(&self, scene: Scene<'_>) -> Result<Entry, GraphError> {
        let (shift, turn) = (self.error.fixed_rows::<3>(0).into_owned(), self.error.fixed_rows::<3>(3));
        let (measurement, frame) = match self.link {
            Link::Pose { from, to } => {
                let mut expected = Pose(Isometry3::rotation(-turn)) * scene.pose(to);
                expected.0.translation.vector = scene.point(to) - shift;
                let (measured, unset) =
                    (scene.pose(from).inverse() * expected, PoseNoise::from_weights(0.0, 0.0));
                let prior = || Measurement::PosePrior(PosePrior::new(to, measured, unset));
                let edge = |from| Measurement::Between(Between::new(from, to, measured, unset));
                (from.map_or_else(prior, edge), expected)
            }
            Link::Point { from, to } => {
                let position = scene.pose(from).inverse().transform((scene.point(to) - shift).into());
                let unset = Noise::from_weight(0.0);
                let prior = || Measurement::PointPrior(PointPrior::new(to, position, unset));
                let seen = |from| Measurement::Sighting(Sighting::new(from, to, position, unset));
                (from.map_or_else(prior, seen), scene.pose(from))
            }
            Link::Distance { from, to } => {
                let distance = ((scene.point(to) - scene.point(from)).norm() - shift.x).max(0.0);
                let range = Range::new(from, to, distance, Noise::from_weight(self.information[(0, 0)]));
                return Ok(Entry::isotropic(Measurement::Range(range), true));
            }
        };
        let stated = frame.turn_matrix().transpose() * self.information * frame.turn_matrix();
        Entry::full(measurement, true, stated, scene.graph.dimension())
    }

    /// How hard it holds a position, for comparing factors of one kind.
    pub fn strength(&self) -> f64 {
        self.information.fixed_view::<3, 3>(0, 0).trace()
    }

    /// The same factor on the error of another link.
    fn restated(self, link: Link, old_from_new: Matrix6<f64>, new_from_old: Matrix6<f64>) -> Self {
        let information = old_from_new.transpose() * self.information * old_from_new;
        Self { link, information, error: new_from_old * self.error }
    }
}

/// A turn as a vector. Where one axis is free, as yaw is for gravity, any turn about it is left out first.
fn turn_error(turn: Pose, information: &Matrix6<f64>) -> Vector3<f64> {
    let block: Matrix3<f64> = information.fixed_view::<3, 3>(3, 3).into();
    let vertical = Vector3::z();
    if leaves_heading_free(&block) {
        vertical.cross(&(turn.0.rotation * vertical))
    } else {
        turn.0.rotation.scaled_axis()
    }
}
