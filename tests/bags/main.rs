//! Bags and simulations: reading, replaying, converting.

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod conversion;
mod damage;
mod findings;
mod messages;
mod more_inputs;
mod pages;
mod parameter_files;
mod recordings;
mod second_visit;
mod shared_bags;
mod simulated_drives;
mod simulated_graphs;
mod storages;
mod support;
