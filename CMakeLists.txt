cmake_minimum_required(VERSION 3.20)
project(cfgo)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

find_program(CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
if(NOT CARGO)
  message(FATAL_ERROR "cfgo is written in Rust, and cargo was not found. Install it from https://rustup.rs")
endif()

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# In the place of the generator's empty file.
configure_file(cmake/messages_init.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)

# CMake refuses to export an include folder inside the source tree, and NumPy's is there under scripts/with-ros.
set(python_bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${python_bindings})
  get_property(folders TARGET ${python_bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  set_property(TARGET ${python_bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${folders}>")
endif()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# r2r reads the installed messages when it compiles, so cargo runs last, in the install step.
configure_file(cmake/cargo.cmake.in cargo.cmake @ONLY)
install(SCRIPT "${PROJECT_BINARY_DIR}/cargo.cmake")
