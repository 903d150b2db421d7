//! A robot that never has to stop: folding, and the compaction of the journal.

mod accuracy;
mod bounds;
#[path = "../common/mod.rs"]
mod common;
mod compaction;
mod doubt;
mod format;
mod frame;
mod history;
#[allow(dead_code)]
#[path = "../online/rig.rs"]
mod rig;
mod support;
