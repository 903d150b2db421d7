//! Odometry that is wrong and sensors that are off, on simulated drives.

mod calibration;
mod command;
mod odometry;
mod run;
mod sensors;
mod verdict;
