//! The on-line loop, driven through its public interface with no ROS.

mod bad_input;
mod fleets;
mod frames;
mod heap;
mod journal;
mod merging;
mod noise;
mod outliers;
mod parameters;
mod rig;
mod timing;
mod uncertainty;
