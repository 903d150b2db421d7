//! `cfgo._native`: the library's public API in plain Python types. `cfgo/_native.pyi` describes it, and the
//! modules beside that make of it what users see.

mod arrays;
mod displacement;
mod graph;
mod noise;
mod outcome;
mod running;
mod source;
mod worker;

use std::fmt::Display;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pyo3::create_exception!(
    cfgo,
    Error,
    PyValueError,
    "A graph, a value or a file that cfgo refuses, with the cause."
);

fn refused(cause: impl Display) -> PyErr {
    Error::new_err(cause.to_string())
}

#[pymodule]
mod _native {
    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name for it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    use super::{
        Error,
        graph::Graph,
        noise::{PointNoise, PoseNoise},
        outcome::Outcome,
        running::{Options, check, replay, solve},
    };
}
