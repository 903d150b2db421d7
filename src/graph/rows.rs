//! The one form that every factor takes: weighted residual rows, linear in the variables.

use super::error::{WEIGHT_RANGE, check_numbers};
use super::pose::is_planar;
use super::{BearingKey, Coupling, Dimension, GraphError, LandmarkKey, Point, PoseKey, Site};

/// A measurement, as a few weighted residual rows.
///
/// A row is a vector in the map frame, a sum of terms that are each linear in one variable, and it costs
/// `weight * |row|^2`. Any cost of this form is lifted, solved and certified with no further code
/// (Xu, Sanderson, Zhang and Rosen, "Certifiable Factor Graph Optimization").
///
/// [`Rows::information`] gives the rows a full matrix in place of their weights.
///
/// The laws, which [`Graph::add`](super::Graph::add) enforces: every number is finite, no weight is
/// negative, and in each row the coefficients of the points sum to zero.
/// [`check_factor`](super::check_factor) also tests the rows against the formula that they should express.
///
/// ```
/// use cfgo::graph::{Factor, PoseKey, Rows};
///
/// /// The direction of north, as the robot sees it: costs `weight |R north - y axis|^2`.
/// struct Compass { pose: PoseKey, north: [f64; 3], weight: f64 }
///
/// impl Factor for Compass {
///     fn rows(&self, rows: &mut Rows) {
///         rows.row(self.weight).rotated(self.pose, self.north).world_vector([0.0, -1.0, 0.0]);
///     }
/// }
/// ```
pub trait Factor {
    /// Writes the rows.
    fn rows(&self, rows: &mut Rows);
}

/// A unit vector that belongs to one factor and takes whichever value costs least.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Direction(pub(crate) u32);

/// One summand of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Term {
    /// `coefficient * t`.
    Position(PoseKey, f64),
    /// `R vector`.
    Rotated(PoseKey, Point),
    /// `coefficient * l`.
    Landmark(LandmarkKey, f64),
    /// `coefficient * b`.
    Bearing(BearingKey, f64),
    /// `coefficient * b`, for a unit vector of the factor's own.
    Direction(Direction, f64),
    /// `coefficient * point`, for a known point of the world.
    WorldPoint(Point, f64),
    /// A known vector of the world.
    WorldVector(Point),
}

/// The rows of one factor.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    dimension: Dimension,
    /// Each row's weight and first term.
    pub(super) heads: Vec<(f64, usize)>,
    terms: Vec<Term>,
    directions: u32,
    pub(crate) coupling: Option<Coupling>,
    /// The degrees of freedom, where an information matrix tells them.
    pub(crate) freedom: Option<usize>,
    /// What was wrong with an information matrix.
    pub(super) fault: Option<GraphError>,
}

/// The row that is being written. Each method adds one term.
#[derive(Debug)]
pub struct Row<'a>(&'a mut Vec<Term>);

impl Rows {
    pub(crate) fn new(dimension: Dimension) -> Self {
        let (heads, terms, directions, coupling, freedom, fault) = Default::default();
        Self { dimension, heads, terms, directions, coupling, freedom, fault }
    }

    /// The dimension of the graph that the factor is going into.
    pub fn dimension(&self) -> Dimension {
        self.dimension
    }

    /// Starts a row that costs `weight * |row|^2`. A row of weight zero is left out, unless it is given
    /// [`Rows::information`].
    #[inline]
    pub fn row(&mut self, weight: f64) -> Row<'_> {
        self.heads.push((weight, self.terms.len()));
        Row(&mut self.terms)
    }

    /// A new unit vector of this factor's own. It turns a norm into a linear row:
    /// `(|v| - r)^2` is the least `|v - r b|^2` over unit vectors `b`. A row may use one of them.
    pub fn direction(&mut self) -> Direction {
        self.directions += 1;
        Direction(self.directions - 1)
    }

    /// Replaces the content with the rows of `factor`.
    pub(crate) fn load(&mut self, factor: &(impl Factor + ?Sized)) {
        self.heads.clear();
        self.terms.clear();
        (self.directions, self.coupling, self.freedom, self.fault) = Default::default();
        factor.rows(self);
    }

    pub(crate) fn direction_count(&self) -> usize {
        self.directions as usize
    }

    /// The weight and terms of every row that has a weight.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (f64, &[Term])> {
        self.all().filter(|(weight, _)| *weight != 0.0)
    }

    /// The weight and terms of every row.
    pub(crate) fn all(&self) -> impl Iterator<Item = (f64, &[Term])> {
        (0..self.heads.len()).map(|row| self.get(row))
    }

    /// Every term that the cost depends on. An axis stands for the frame of a coupling.
    pub(crate) fn terms(&self) -> impl Iterator<Item = Term> {
        let counts = |(row, (weight, _)): &(usize, (f64, _))| *weight != 0.0 || self.is_coupled(*row);
        let axis = |coupling: &Coupling| match coupling.frame {
            Some(key) => Term::Rotated(key, [1.0, 0.0, 0.0]),
            None => Term::WorldVector([1.0, 0.0, 0.0]),
        };
        let terms = self.all().enumerate().filter(counts).flat_map(|(_, (_, terms))| terms).copied();
        terms.chain(self.coupling.iter().map(axis))
    }

    /// Every term. The caller keeps them valid.
    pub(super) fn terms_mut(&mut self) -> &mut [Term] {
        &mut self.terms
    }

    fn is_coupled(&self, row: usize) -> bool {
        self.coupling.as_ref().is_some_and(|coupling| coupling.uses(row))
    }

    #[inline]
    fn get(&self, row: usize) -> (f64, &[Term]) {
        let (weight, start) = self.heads[row];
        let end = self.heads.get(row + 1).map_or(self.terms.len(), |head| head.1);
        (weight, &self.terms[start..end])
    }

    /// Enforces the laws of [`Factor`], in a graph with so many poses, landmarks and bearings.
    pub(crate) fn validate(&self, counts: [usize; 3]) -> Result<(), GraphError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        if let Some(Coupling { frame, root, .. }) = &self.coupling {
            frame.filter(|key| key.index() >= counts[0]).map_or(Ok(()), |_| Err(GraphError::UnknownKey))?;
            let (size, expected) = (root.ncols(), 3 * self.heads.len());
            if size > expected || size % 3 != 0 {
                return Err(GraphError::WrongInformation { size, expected });
            } else if !WEIGHT_RANGE.contains(&(root.norm_squared() / size as f64)) {
                return Err(GraphError::BadWeight(root.norm_squared()));
            }
        }
        for row in 0..self.heads.len() {
            let (weight, terms) = self.get(row);
            if weight != 0.0 && !WEIGHT_RANGE.contains(&weight) {
                return Err(GraphError::BadWeight(weight));
            }
            let (mut sum, mut size, mut least, mut direction) = (0.0, 0.0, f64::INFINITY, None);
            for term in terms {
                self.validate_term(term, counts)?;
                match *term {
                    Term::Position(_, c) | Term::Landmark(_, c) | Term::WorldPoint(_, c) => {
                        sum += c;
                        size += c.abs();
                        least = if c == 0.0 { least } else { least.min(c.abs()) };
                    }
                    Term::Direction(..) if self.is_coupled(row) => {
                        return Err(GraphError::CoupledDirection(row));
                    }
                    Term::Direction(own, _) if *direction.get_or_insert(own) != own => {
                        return Err(GraphError::TwoDirections(row));
                    }
                    _ => {}
                }
            }
            if f64::abs(sum) > f64::min(2.0 * f64::EPSILON * size, 1e-12 * least) {
                return Err(GraphError::NotTranslationInvariant { row, sum });
            }
        }
        if self.terms().next().is_none() { Err(GraphError::Empty) } else { Ok(()) }
    }

    fn validate_term(&self, term: &Term, [poses, landmarks, bearings]: [usize; 3]) -> Result<(), GraphError> {
        let (known, coefficient, vector) = match *term {
            Term::Position(key, c) => (key.index() < poses, c, [0.0; 3]),
            Term::Rotated(key, vector) => (key.index() < poses, 0.0, vector),
            Term::Landmark(key, c) => (key.index() < landmarks, c, [0.0; 3]),
            Term::Bearing(key, c) => (key.index() < bearings, c, [0.0; 3]),
            Term::Direction(own, c) => (own.0 < self.directions, c, [0.0; 3]),
            Term::WorldPoint(point, c) => (true, c, point),
            Term::WorldVector(vector) => (true, 0.0, vector),
        };
        check_numbers(&[coefficient, vector[0], vector[1], vector[2]])?;
        if !known {
            Err(GraphError::UnknownKey)
        } else if self.dimension == Dimension::Planar && !is_planar(vector) {
            Err(GraphError::NotPlanar)
        } else {
            Ok(())
        }
    }

    /// How many independent errors the cost sums. A row of vectors alone compares rotations or directions,
    /// which have fewer degrees of freedom than a position, and each direction absorbs all of a row's but one.
    pub(crate) fn degrees_of_freedom(&self) -> usize {
        if let Some(freedom) = self.freedom {
            return freedom.max(1);
        }
        let axes = self.dimension.axes();
        let is_point = |term: &Term| matches!(term, Term::Position(..) | Term::Landmark(..));
        let positions = self.iter().filter(|(_, terms)| terms.iter().any(is_point)).count();
        let angles = ((self.iter().count() - positions) * (axes - 1)).min(axes * (axes - 1) / 2);
        (positions * axes + angles).saturating_sub(self.direction_count() * (axes - 1)).max(1)
    }
}

impl Factor for Rows {
    fn rows(&self, rows: &mut Rows) {
        rows.clone_from(self);
    }
}

impl Row<'_> {
    #[inline]
    pub(crate) fn term(self, term: Term) -> Self {
        self.0.push(term);
        self
    }

    /// Adds `coefficient` times a point: a landmark, a pose's position, or a sensor on a pose.
    #[inline]
    pub fn point(self, site: impl Into<Site>, coefficient: f64) -> Self {
        match site.into() {
            Site::Landmark(key) => self.term(Term::Landmark(key, coefficient)),
            Site::Pose(key, [0.0, 0.0, 0.0]) => self.term(Term::Position(key, coefficient)),
            Site::Pose(key, offset) => {
                self.term(Term::Position(key, coefficient)).rotated(key, offset.map(|x| x * coefficient))
            }
        }
    }

    /// Adds `R vector`: a vector of the pose's own frame, turned into the map frame.
    #[inline]
    pub fn rotated(self, pose: PoseKey, vector: Point) -> Self {
        self.term(Term::Rotated(pose, vector))
    }

    /// Adds `coefficient` times a bearing of the graph.
    pub fn bearing(self, bearing: BearingKey, coefficient: f64) -> Self {
        self.term(Term::Bearing(bearing, coefficient))
    }

    /// Adds `coefficient` times a unit vector from [`Rows::direction`].
    pub fn direction(self, direction: Direction, coefficient: f64) -> Self {
        self.term(Term::Direction(direction, coefficient))
    }

    /// Adds `coefficient` times a known point of the world. It counts among the row's points.
    pub fn world_point(self, point: Point, coefficient: f64) -> Self {
        self.term(Term::WorldPoint(point, coefficient))
    }

    /// Adds a known vector of the world, such as north or gravity.
    pub fn world_vector(self, vector: Point) -> Self {
        self.term(Term::WorldVector(vector))
    }
}
