//! The only types that are serialised: journal 4 with its checkpoint and history, and the journals before it.
//!
//! They are plain data, and **a released one never changes**: records and the history are read by position, and
//! journal 2 shares every type whose layout it has. A section that needs another layout gets a new version and new
//! types, and the old ones are still read. A new choice goes at the end of its enum, and needs a new journal header,
//! since an earlier release would take it for damage. `docs/journal.md` describes the bytes.

mod checkpoint;
mod graph;
mod history;
pub mod journal_1;
pub mod journal_2;
mod poses;
mod records;
mod sections;
mod sensors;

pub use checkpoint::*;
pub use graph::*;
pub use history::*;
pub use poses::*;
pub use records::*;
pub use sections::*;
pub use sensors::*;

/// Derives what every stored type needs.
macro_rules! plain {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)] $item)*
    };
}
use plain;

/// Nanoseconds.
pub type Stamp = i64;
pub type Point = [f64; 3];
/// A position, and a quaternion `[x, y, z, w]`.
pub type Pose = (Point, [f64; 4]);
/// A position and a rotation vector, or a velocity and a rate of turn.
pub type Packed = [f32; 6];
/// By columns.
pub type Matrix<const N: usize> = [[f64; N]; N];
/// The lower triangle of a symmetric matrix of six rows, by rows.
pub type Triangle = [f64; 21];

pub const IDENTITY: Pose = ([0.0; 3], [0.0, 0.0, 0.0, 1.0]);

plain! {
    /// A covariance as it was sent: empty if it is all zeros, its diagonal if it has nothing else, or else its rows.
    pub struct Covariance(pub Vec<f64>);
}
