//! The on-line loop, driven through its public interface with no ROS.

mod bad_input;
mod doubts;
mod fleets;
mod frames;
mod full_noise;
mod gnss;
mod gravity;
mod heap;
mod journal;
mod layers;
mod lidar;
mod merging;
mod noise;
mod odometry_covariance;
mod outliers;
mod parameters;
mod pose;
mod poses;
mod restarts;
mod rig;
mod saved_maps;
mod tags;
mod timing;
mod transforms;
mod uncertainty;
