//! How the commands read a graph file.

use std::mem::ManuallyDrop;
use std::path::Path;

use cfgo::io::file::{self, GraphFile, Matrices, NoiseModel, ReadOptions, RotationError};

use crate::failure::Failure;
use crate::output;

// The flags of every command that reads a graph file.
#[derive(clap::Args)]
#[group(id = "inputs")]
pub struct Args {
    /// What the matrices of ODOMETRY, LANDMARK, EDGE2, EDGE3 and POINT3 are. Unset, the tags decide
    #[arg(long, value_enum, value_name = "KIND")]
    matrices: Option<MatrixKind>,
    /// What the rotation block of a 3D matrix weighs, in reading and writing. Unset it is the angle, but check tries both
    #[arg(long, value_enum, value_name = "ERROR")]
    rotation_error: Option<Rotation>,
    /// Skip records of unknown types. The optimum is then that of another graph
    #[arg(long)]
    skip_unknown: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum MatrixKind {
    /// As in TORO's files
    Information,
    /// As in GTSAM's
    Covariance,
    /// Square roots of information, as in iSAM's
    #[value(alias = "isam")]
    SqrtInformation,
}

/// The values of `--rotation-error`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Rotation {
    /// As in GTSAM, Ceres and SE-Sync
    Angle,
    /// Its vector, which is half the angle, as in g2o
    Quaternion,
}

impl From<Rotation> for RotationError {
    fn from(rotation: Rotation) -> Self {
        match rotation {
            Rotation::Angle => Self::Angle,
            Rotation::Quaternion => Self::Quaternion,
        }
    }
}

/// The values of `--noise`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Noise {
    /// One weight for each translation and one for each rotation: the objective of the published benchmarks
    Isotropic,
    /// The file's whole matrices, as g2o, GTSAM and Ceres use them
    Full,
}

impl Args {
    /// Reads a graph file, and prints its warnings. It is never freed, since the end of the process does that faster.
    pub fn read(&self, path: &Path, noise: Noise) -> Result<ManuallyDrop<GraphFile>, Failure> {
        let mut options = ReadOptions::default();
        options.skip_unknown = self.skip_unknown;
        options.rotation_error = self.rotation_error.map(Into::into);
        options.noise = match noise {
            Noise::Isotropic => NoiseModel::Isotropic,
            Noise::Full => NoiseModel::Full,
        };
        options.matrices = self.matrices.map(|kind| match kind {
            MatrixKind::Information => Matrices::Information,
            MatrixKind::Covariance => Matrices::Covariance,
            MatrixKind::SqrtInformation => Matrices::SqrtInformation,
        });
        let file = if path == Path::new("-") {
            file::read_from(std::io::stdin().lock(), "standard input", &options)?
        } else {
            file::read(path, &options)?
        };
        for warning in file.warnings() {
            output::warn(format_args!("{}: {warning}", path.display()));
        }
        Ok(ManuallyDrop::new(file))
    }
}
