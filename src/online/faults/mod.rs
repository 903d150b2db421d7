//! What is wrong with the measurements, and the graph that has it put right. `docs/faults.md` is the user's view.
//!
//! Every fault is a [`Cell`]: one term on one set of readings, at a price. A hypothesis is a table of cells with the map
//! that they give, and one loss chooses among hypotheses.

mod calibration;
mod cell;
mod correcting;
mod corrections;
mod corrector;
mod evidence;
mod given;
mod hypothesis;
mod memory;
mod motion;
mod observation;
mod prices;
mod search;
mod support;
mod symptoms;

pub use calibration::{Calibration, matters};
pub use cell::{Cell, Errors, Scope, Term};
pub use correcting::{CorrectingSolver, Solved, diagnoses};
pub use corrections::{Corrections, Variances};
pub use evidence::{Evidence, Reading, Target, sensor_name};
pub use given::{given_noise, may_estimate};
pub use hypothesis::{Hypothesis, Score};
pub use memory::{proven, total};
pub use motion::true_motion;
pub use observation::Setting;
pub use prices::{GROSS, sizes};
pub use support::{Objection, STRETCH, TELLING, Tally, by_sensor, objections, understated_sensors};
pub use symptoms::{Symptom, symptom};
