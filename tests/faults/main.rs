//! Odometry that is wrong and sensors that are off, on simulated drives.

mod calibration;
mod command;
mod odometry;
mod receiver;
mod run;
mod sensors;
mod terms;
mod verdict;
mod wiring;
