//! What a built-in factor joins.

use super::{Measurement, PoseKey, Site};

/// The two ends of a built-in factor. A pose stands for its origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ends {
    /// `None` for a prior, which is measured from the world.
    pub from: Option<Site>,
    pub to: Site,
}

impl Ends {
    /// `from`, unless that is the world, and then `to`.
    pub fn sites(self) -> impl Iterator<Item = Site> + Clone {
        self.from.into_iter().chain([self.to])
    }
}

impl Site {
    /// The number of its variable, where the landmarks follow so many `poses`.
    pub(crate) fn variable(self, poses: usize) -> usize {
        match self {
            Site::Pose(key, _) => key.index(),
            Site::Landmark(key) => poses + key.index(),
        }
    }
    /// The pose that it is on, unless it is a landmark.
    pub(crate) fn pose(self) -> Option<PoseKey> {
        match self {
            Site::Pose(key, _) => Some(key),
            Site::Landmark(_) => None,
        }
    }
}

impl Measurement {
    /// `None` for a user's own factor, which may join any number of variables.
    pub(crate) fn ends(&self) -> Option<Ends> {
        let (from, to) = match self {
            Self::Between(edge) => (Some(edge.from.into()), edge.to.into()),
            Self::Sighting(seen) => (Some(seen.from.into()), seen.target),
            Self::Range(range) => (Some(range.from), range.to),
            Self::PosePrior(prior) => (None, prior.pose.into()),
            Self::PointPrior(prior) => (None, prior.site),
            Self::Custom(_) => return None,
        };
        Some(Ends { from, to })
    }

    /// The same measurement between the ends that `new` gives for its own. `None` for a user's own factor, where
    /// `new` gives none, or where it gives a landmark for what must be a pose.
    pub(crate) fn with_ends(mut self, mut new: impl FnMut(Site) -> Option<Site>) -> Option<Self> {
        let Ends { from, to } = self.ends()?;
        let (from, to) = (from.and_then(&mut new), new(to)?);
        match &mut self {
            Self::Between(edge) => (edge.from, edge.to) = (from?.pose()?, to.pose()?),
            Self::Sighting(seen) => (seen.from, seen.target) = (from?.pose()?, to),
            Self::Range(range) => (range.from, range.to) = (from?, to),
            Self::PosePrior(prior) => prior.pose = to.pose()?,
            Self::PointPrior(prior) => prior.site = to,
            Self::Custom(_) => return None,
        }
        Some(self)
    }
}
