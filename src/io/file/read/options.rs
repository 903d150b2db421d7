//! What a caller may choose about reading a file.

/// How to read a graph file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Skip records of unknown types, with a warning. The optimum is then that of another graph.
    pub skip_unknown: bool,
    /// The objective of a g2o, TORO or pyfg file. A record that only full noise can express turns that on, with
    /// a warning. A `.cfgo` file states its own.
    pub noise: NoiseModel,
    /// What the matrices of `ODOMETRY`, `LANDMARK`, `EDGE2`, `EDGE3` and `POINT3` are, on which tools disagree.
    /// With `None` the tags decide, with a warning where they leave it open.
    pub matrices: Option<Matrices>,
    /// What the rotation block of a 3D matrix weighs, here and where the file's map is written. `None` is the angle,
    /// but lets a [`Check`](crate::io::file::Check) take the quaternion if its map was solved for that.
    pub rotation_error: Option<RotationError>,
}

/// What the rotation block of a 3D matrix weighs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RotationError {
    /// The angle, as in GTSAM, Ceres and SE-Sync.
    #[default]
    Angle,
    /// The vector of the quaternion, which is half the angle, as in g2o.
    Quaternion,
}

/// What the objective keeps of a file's matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoiseModel {
    /// One weight for a translation and one for a rotation, as in the published optima of the benchmarks.
    #[default]
    Isotropic,
    /// The whole matrix, as g2o, GTSAM and Ceres use it.
    Full,
}

/// What the numbers at the end of a record are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Matrices {
    /// Information matrices, as in TORO's files.
    Information,
    /// Covariances, as in GTSAM's.
    Covariance,
    /// Upper triangular square roots of information, as in iSAM's.
    SqrtInformation,
}
