//! Drives with a known truth: what the simulator makes, and how near the maps of recordings come.

#[path = "../common/mod.rs"]
mod common;

mod faults;
mod live;
mod outdoors;
mod recorded;
mod reported;
mod support;
