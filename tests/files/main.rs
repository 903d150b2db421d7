//! Graph files, plots, `cfgo solve` and `cfgo check`.

#[path = "../common/mod.rs"]
mod common;

mod check;
mod command;
mod conventions;
mod field_cases;
mod full_noise;
mod landmarks;
mod limits;
mod native;
mod plots;
mod properties;
mod records;
mod reported;
mod support;
mod wild;
mod writers;
