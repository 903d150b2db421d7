//! Graph files, plots and `cfgo solve`.

#[path = "../common/mod.rs"]
mod common;

mod command;
mod field_cases;
mod limits;
mod native;
mod plots;
mod properties;
mod records;
mod support;
mod wild;
mod writers;
