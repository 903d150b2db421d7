//! What is wrong with the measurements, and the graph that has it put right. `docs/faults.md` is the user's view.
//!
//! A hypothesis is a set of corrections with the map that they give. Rules propose hypotheses, and one loss chooses.

mod calibration;
mod correcting;
mod corrections;
mod evidence;
mod hypothesis;
mod search;

pub use calibration::{Calibration, Quantity};
pub use correcting::{CorrectingSolver, Solved, diagnoses};
pub use corrections::{Cause, Move, Slip};
pub use evidence::{Evidence, Reading, Target, sensor_name};
pub use hypothesis::{Hypothesis, Score};
