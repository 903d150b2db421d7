//! Sparse Cholesky factors of matrices that share one block pattern.

mod cholesky;
mod pattern;
mod symbolic;
mod tiled;
mod tree;
mod triangular;

pub(super) use cholesky::Cholesky;
pub(super) use pattern::{Block, Pattern};
pub(super) use tiled::TiledFactor;
