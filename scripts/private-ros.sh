# shellcheck shell=bash
# A private ROS 2 Jazzy in .cache/ros, for machines that have none. It needs lib.sh.
# shellcheck disable=SC2154  # root and cache come from lib.sh

private_ros=$cache/ros

enter_private_ros() {
    local libraries=("$private_ros/lib" "$private_ros"/lib/python3*/site-packages/ros_*.libs)
    LD_LIBRARY_PATH=$(IFS=: && echo "${libraries[*]}")${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
    export LD_LIBRARY_PATH PATH=$private_ros/bin:$PATH
    export AMENT_PREFIX_PATH=$private_ros CMAKE_PREFIX_PATH=$private_ros
    export ROS_DISTRO=jazzy ROS_VERSION=2 ROS_PYTHON_VERSION=3
    export ROS_AUTOMATIC_DISCOVERY_RANGE=${ROS_AUTOMATIC_DISCOVERY_RANGE:-LOCALHOST}
}

# The wheels name the include folders of the machine that built them.
repair_include_folders() {
    local python_headers numpy_headers
    python_headers=$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')
    numpy_headers=$(python3 -c 'import numpy; print(numpy.get_include())')
    sed -i -E -e "s|/opt/python/[^/]+/include/python[0-9.]+|$python_headers|g" \
        -e "s|/opt/python/[^;\"]+/numpy/_?core/include|$numpy_headers|g" \
        "$private_ros"/share/*/cmake/*Export.cmake
}

# rcl needs the Python bindings of its messages, which no program but Python can load.
repair_libraries() {
    local library needed
    ln -sf librmw_fastrtps_cpp.so "$private_ros/lib/librmw_implementation.so"
    for library in "$private_ros"/lib/librcl{,_action,_lifecycle}.so; do
        for needed in $(patchelf --print-needed "$library"); do
            [[ $needed != *__rosidl_generator_py.so ]] || patchelf --remove-needed "$needed" "$library"
        done
    done
}

# define PACKAGE FILE LINE...
define() {
    local file=$private_ros/src/$1/$2
    mkdir -p "${file%/*}"
    printf '%s\n' "${@:3}" >"$file"
}

# generate PACKAGE DEPENDENCY...: builds and installs what `define` has written.
generate() {
    local name=$1 package=$private_ros/src/$1
    cat >"$package/package.xml" <<XML
<package format="3">
  <name>$name</name>
  <version>0.0.0</version>
  <description>Only the interfaces that cfgo uses.</description>
  <maintainer email="cfgo@example.invalid">The cfgo project</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
XML
    cat >"$package/CMakeLists.txt" <<CMAKE
cmake_minimum_required(VERSION 3.20)
project($name)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency ${*:2})
  find_package(\${dependency} REQUIRED)
endforeach()
file(GLOB interfaces RELATIVE "\${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces($name \${interfaces} DEPENDENCIES ${*:2})
ament_package()
CMAKE
    {
        cmake -S "$package" -B "$package/build" -DBUILD_TESTING=OFF -DCMAKE_INSTALL_PREFIX="$private_ros" \
            -DPython3_EXECUTABLE="$private_ros/bin/python3" &&
            cmake --build "$package/build" --parallel "$(nproc)" --target install
    } >"$package/log" 2>&1 || fail "$name did not build: see $package/log"
}

# No wheel holds these packages, and little of them matters here.
generate_missing_interfaces() {
    define tf2_msgs msg/TFMessage.msg 'geometry_msgs/TransformStamped[] transforms'
    generate tf2_msgs geometry_msgs
    define geographic_msgs msg/GeoPoint.msg 'float64 latitude' 'float64 longitude' 'float64 altitude'
    generate geographic_msgs
    define robot_localization srv/FromLL.srv 'geographic_msgs/GeoPoint ll_point' --- 'geometry_msgs/Point map_point'
    define robot_localization srv/ToLL.srv 'geometry_msgs/Point map_point' --- 'geographic_msgs/GeoPoint ll_point'
    generate robot_localization geographic_msgs geometry_msgs
}

# Installs the private ROS if need be, and puts it into this shell's environment.
use_private_ros() {
    local requirements=$root/requirements/ros.txt wanted
    wanted=$(fingerprint "$requirements" "${BASH_SOURCE[0]}")
    if is_current "$private_ros/stamp" "$wanted" && [[ -x $private_ros/bin/python ]]; then
        enter_private_ros
        return
    fi
    if [[ $(uname -sm) != "Linux x86_64" ]] ||
        ! python3 -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))'; then
        fail "the private ROS 2 needs x86-64 Linux and Python 3.10 to 3.13. Source a ROS 2 of your own instead"
    fi
    say "No ROS 2 is sourced: installing a private one"
    rm -rf "$cache/colcon/private"
    make_venv "$private_ros"
    pip_install "$private_ros" "$requirements"
    enter_private_ros
    repair_include_folders
    repair_libraries
    generate_missing_interfaces
    touch "$private_ros/local_setup.sh" # colcon warns of a prefix that has none
    echo "$wanted" >"$private_ros/stamp"
}
