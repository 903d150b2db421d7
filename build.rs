//! Finds out which of the node's optional interface packages are installed, and sets `cfg(ros_package = "NAME")`
//! for each. r2r generates their bindings from the same search paths.

use std::env;
use std::path::PathBuf;

/// `.cargo/config.toml` and `cmake/cargo.cmake.in` name them too.
const OPTIONAL_PACKAGES: [&str; 2] = ["lifecycle_msgs", "robot_localization"];
const SEARCH_PATHS: [&str; 2] = ["AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"];
const INDEX: &str = "share/ament_index/resource_index/rosidl_interfaces";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let names = OPTIONAL_PACKAGES.map(|package| format!("{package:?}")).join(", ");
    println!("cargo::rustc-check-cfg=cfg(ros_package, values({names}))");
    if env::var_os("CARGO_FEATURE_ROS").is_none() {
        return;
    }
    let mut prefixes: Vec<PathBuf> = Vec::new();
    for variable in SEARCH_PATHS {
        println!("cargo::rerun-if-env-changed={variable}");
        prefixes.extend(env::split_paths(&env::var_os(variable).unwrap_or_default()));
    }
    for package in OPTIONAL_PACKAGES {
        if prefixes.iter().any(|prefix| prefix.join(INDEX).join(package).exists()) {
            println!("cargo::rustc-cfg=ros_package={package:?}");
        }
    }
}
