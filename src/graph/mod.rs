//! What the user models: variables, factors and noise.

mod bearing_range;
mod check;
mod coupling;
mod dead_reckoning;
mod ends;
mod entry;
mod error;
mod evaluation;
mod factors;
mod information;
mod keys;
mod landmarks;
mod noise;
mod pose;
mod rows;
mod semidefinite;
mod values;
mod variables;
mod weights;

pub use bearing_range::BearingRange;
pub use check::{FactorFault, check_factor};
pub(crate) use coupling::Coupling;
pub(crate) use ends::Ends;
pub(crate) use entry::Entry;
pub use entry::Full;
pub use error::GraphError;
pub(crate) use error::WEIGHT_RANGE;
pub(crate) use evaluation::{Linearised, Variable};
pub(crate) use factors::Measurement;
pub use factors::{Between, PointPrior, PosePrior, Range, Sighting};
pub use information::{PointInformation, PoseInformation};
pub use keys::{BearingKey, FactorKey, LandmarkKey, PoseKey, Site};
pub use noise::{Noise, PoseNoise};
pub use pose::{Dimension, Point, Pose};
pub(crate) use rows::Term;
pub use rows::{Direction, Factor, Row, Rows};
pub use values::Values;
pub(crate) use variables::{LandmarkInfo, Orientation, PoseInfo};
use variables::{Table, intern};

/// A factor graph: variables, known by their ids, and the factors that measure them.
///
/// Poses, landmarks and bearings each have ids of their own. Variables and factors are never removed, so a
/// key stays valid. A graph is plain data, and a clone is a snapshot.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    dimension: Dimension,
    pub(crate) poses: Table<PoseInfo>,
    pub(crate) landmarks: Table<LandmarkInfo>,
    pub(crate) bearings: Table<()>,
    factors: Vec<Entry>,
    /// Its isotropic rotation weights are twice what their noise calls for, as those of planar files are.
    pub(crate) doubled_rotation_weights: bool,
    pub(crate) datum: Option<[f64; 3]>,
}

impl Graph {
    /// An empty graph.
    pub fn new(dimension: Dimension) -> Self {
        let (poses, landmarks, bearings) = Default::default();
        Self {
            dimension,
            poses,
            landmarks,
            bearings,
            factors: Vec::new(),
            doubled_rotation_weights: false,
            datum: None,
        }
    }

    /// Planar or spatial.
    pub fn dimension(&self) -> Dimension {
        self.dimension
    }

    /// The latitude and longitude, in degrees, and the height of the world's origin, if it has a place on Earth.
    /// The world's axes are then east, north and up.
    pub fn datum(&self) -> Option<[f64; 3]> {
        self.datum
    }

    /// The pose with this id, which is added if it is new.
    pub fn pose(&mut self, id: impl AsRef<str>) -> PoseKey {
        PoseKey(intern(&mut self.poses, id.as_ref()))
    }

    /// The landmark with this id, which is added if it is new.
    pub fn landmark(&mut self, id: impl AsRef<str>) -> LandmarkKey {
        LandmarkKey(intern(&mut self.landmarks, id.as_ref()))
    }

    /// The bearing with this id, which is added if it is new. Only users' own factors need one.
    pub fn bearing(&mut self, id: impl AsRef<str>) -> BearingKey {
        BearingKey(intern(&mut self.bearings, id.as_ref()))
    }

    /// Adds a factor that outlier rejection, where it is on, may reject. A prior is trusted.
    ///
    /// # Errors
    /// The factor breaks a law of [`Factor`], or is no measurement (a self-edge, a negative range).
    pub fn add(&mut self, factor: impl Factor + 'static) -> Result<FactorKey, GraphError> {
        self.push_entry(Entry::new(factor, false, self.dimension))
    }

    /// Adds a factor that is never rejected, such as odometry.
    ///
    /// # Errors
    /// As [`Graph::add`].
    pub fn add_trusted(&mut self, factor: impl Factor + 'static) -> Result<FactorKey, GraphError> {
        self.push_entry(Entry::new(factor, true, self.dimension))
    }

    /// Puts another factor in the place of `key`, for instance to merge a repeated measurement into it.
    ///
    /// # Errors
    /// As [`Graph::add`].
    pub fn replace(&mut self, key: FactorKey, factor: impl Factor + 'static) -> Result<(), GraphError> {
        let new = Entry::new(factor, false, self.dimension);
        let old = self.factors.get(key.index()).ok_or(GraphError::UnknownKey)?;
        self.replace_entry(
            key,
            Entry { trusted: old.trusted || (new.trusted && !old.measurement.is_prior()), ..new },
        )
    }

    /// Says whether outlier rejection must keep a factor. This is the way to have a prior rejected.
    ///
    /// # Errors
    /// The key is not of this graph.
    pub fn set_trusted(&mut self, key: FactorKey, trusted: bool) -> Result<(), GraphError> {
        self.factors.get_mut(key.index()).ok_or(GraphError::UnknownKey)?.trusted = trusted;
        Ok(())
    }

    /// Gives a pose an initial value. Each connected part of the map is reported with its first pose at
    /// that value, unless a prior or a fixed variable places it. The optimum does not depend on it.
    ///
    /// # Errors
    /// The value is not finite, or not planar in a planar graph.
    pub fn set_initial_pose(&mut self, key: PoseKey, value: Pose) -> Result<(), GraphError> {
        error::check_numbers(&value.quaternion())?;
        self.check_value(value.position(), value.is_planar())?;
        self.poses.get_index_mut(key.index()).ok_or(GraphError::UnknownKey)?.1.initial = Some(value);
        Ok(())
    }

    /// Gives a landmark an initial value.
    ///
    /// # Errors
    /// As [`Graph::set_initial_pose`].
    pub fn set_initial_landmark(&mut self, key: LandmarkKey, value: Point) -> Result<(), GraphError> {
        self.check_value(value, pose::is_planar(value))?;
        self.landmarks.get_index_mut(key.index()).ok_or(GraphError::UnknownKey)?.1.initial = Some(value);
        Ok(())
    }

    /// Holds a pose at `value`, in the world frame.
    ///
    /// # Errors
    /// As [`Graph::set_initial_pose`].
    pub fn fix_pose(&mut self, key: PoseKey, value: Pose) -> Result<(), GraphError> {
        self.set_initial_pose(key, value)?;
        self.poses[key.index()].fixed = true;
        Ok(())
    }

    /// Holds a landmark at `value`, in the world frame.
    ///
    /// # Errors
    /// As [`Graph::set_initial_pose`].
    pub fn fix_landmark(&mut self, key: LandmarkKey, value: Point) -> Result<(), GraphError> {
        self.set_initial_landmark(key, value)?;
        self.landmarks[key.index()].fixed = true;
        Ok(())
    }

    /// The pose with this id, if there is one.
    pub fn find_pose(&self, id: &str) -> Option<PoseKey> {
        self.poses.get_index_of(id).map(|index| PoseKey(index as u32))
    }

    /// The landmark with this id, if there is one.
    pub fn find_landmark(&self, id: &str) -> Option<LandmarkKey> {
        self.landmarks.get_index_of(id).map(|index| LandmarkKey(index as u32))
    }

    /// Every pose with its id, in the order in which they were added.
    pub fn poses(&self) -> impl ExactSizeIterator<Item = (PoseKey, &str)> {
        self.poses.keys().enumerate().map(|(index, id)| (PoseKey(index as u32), &**id))
    }

    /// Every landmark with its id, in the order in which they were added.
    pub fn landmarks(&self) -> impl ExactSizeIterator<Item = (LandmarkKey, &str)> {
        self.landmarks.keys().enumerate().map(|(index, id)| (LandmarkKey(index as u32), &**id))
    }

    /// The number of poses.
    pub fn pose_count(&self) -> usize {
        self.poses.len()
    }

    /// The number of landmarks.
    pub fn landmark_count(&self) -> usize {
        self.landmarks.len()
    }

    /// The number of factors.
    pub fn factor_count(&self) -> usize {
        self.factors.len()
    }

    /// The objective at `values`: the sum of all factors' costs. `None` if `values` lacks a variable.
    pub fn cost(&self, values: &Values) -> Option<f64> {
        self.factor_costs(values).sum()
    }

    /// Each factor's cost at `values`, in the order of their keys. `None` where `values` lacks a variable.
    pub fn factor_costs(&self, values: &Values) -> impl Iterator<Item = Option<f64>> {
        self.costs_of(&self.factors, values)
    }

    /// The same for some of its factors.
    pub(crate) fn costs_of(&self, entries: &[Entry], values: &Values) -> impl Iterator<Item = Option<f64>> {
        let mut rows = Rows::new(self.dimension);
        entries.iter().map(move |entry| {
            rows.load(entry);
            rows.cost(values)
        })
    }

    /// The graph of the first `factors` factors, with the variables up to the last that those use. Every key
    /// in it means what it does here, so growing prefixes replay a recorded graph into a [`Solver`](crate::Solver).
    #[must_use]
    pub fn prefix(&self, factors: usize) -> Self {
        let (mut graph, mut rows, mut counts) = (self.clone(), Rows::new(self.dimension), [0; 3]);
        graph.factors.truncate(factors);
        for entry in &graph.factors {
            rows.load(entry);
            for term in rows.terms() {
                let (kind, index) = match term {
                    Term::Position(key, _) | Term::Rotated(key, _) => (0, key.index()),
                    Term::Landmark(key, _) => (1, key.index()),
                    Term::Bearing(key, _) => (2, key.index()),
                    _ => continue,
                };
                counts[kind] = counts[kind].max(index + 1);
            }
        }
        graph.poses.truncate(counts[0]);
        graph.landmarks.truncate(counts[1]);
        graph.bearings.truncate(counts[2]);
        graph
    }

    pub(crate) fn factors(&self) -> &[Entry] {
        &self.factors
    }

    /// The caller keeps the entries valid.
    pub(crate) fn factors_mut(&mut self) -> &mut Vec<Entry> {
        &mut self.factors
    }

    pub(crate) fn variable_counts(&self) -> [usize; 3] {
        [self.poses.len(), self.landmarks.len(), self.bearings.len()]
    }

    pub(crate) fn push_entry(&mut self, entry: Entry) -> Result<FactorKey, GraphError> {
        self.push_entry_with(entry, &mut Rows::new(self.dimension))
    }

    /// The same for many in a row, which are checked in one set of `rows`.
    pub(crate) fn push_entry_with(&mut self, entry: Entry, rows: &mut Rows) -> Result<FactorKey, GraphError> {
        self.validate(&entry, rows)?;
        self.factors.push(entry);
        Ok(FactorKey(self.factors.len() as u32 - 1))
    }

    pub(crate) fn replace_entry(&mut self, key: FactorKey, entry: Entry) -> Result<(), GraphError> {
        self.validate(&entry, &mut Rows::new(self.dimension))?;
        *self.factors.get_mut(key.index()).ok_or(GraphError::UnknownKey)? = entry;
        Ok(())
    }

    /// Loads a factor's rows with the weights that its noise calls for, whose cost is a chi-square.
    pub(crate) fn load_chi_square(&self, factor: usize, rows: &mut Rows) {
        let entry = &self.factors[factor];
        match entry
            .measurement
            .noise()
            .filter(|_| self.doubled_rotation_weights && entry.information.is_none())
        {
            Some(noise) => {
                let mut measurement = entry.measurement.clone();
                measurement.set_noise(PoseNoise::from_weights(
                    noise.translation_weight(),
                    noise.rotation_weight() / 2.0,
                ));
                rows.load(&measurement);
            }
            None => rows.load(entry),
        }
    }

    fn validate(&self, entry: &Entry, rows: &mut Rows) -> Result<(), GraphError> {
        rows.load(entry);
        rows.validate(self.variable_counts())?;
        entry.measurement.validate(self.dimension)
    }

    fn check_value(&self, position: Point, planar: bool) -> Result<(), GraphError> {
        error::check_numbers(&position)?;
        if planar || self.dimension == Dimension::Spatial { Ok(()) } else { Err(GraphError::NotPlanar) }
    }
}
