cmake_minimum_required(VERSION 3.16)
project(prdimp_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Bearing.msg
  msg/BoxCovariance.msg
  msg/Mode.msg
  msg/Offer.msg
  msg/TrackConfidence.msg
  msg/TrackIdentity.msg
  srv/HoldImage.srv
  srv/JudgeTrack.srv
  srv/StartOnDetection.srv
  srv/StartTarget.srv
  srv/StopTarget.srv
  srv/SuggestBoxes.srv
  srv/TargetFile.srv
  DEPENDENCIES builtin_interfaces std_msgs
)

# CMake refuses to export an include folder inside the sources, and NumPy's is there when .venv is.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  get_property(exported TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  list(FILTER exported EXCLUDE REGEX "/numpy/_?core/include$")
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${exported})
endif()

# The generator already installs a Python package of this name, so ours is laid over it.
set(python_package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_package} PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY weights/ DESTINATION ${python_package}/weights)
install(DIRECTORY config/train/ DESTINATION ${python_package}/recipes)
install(DIRECTORY msg/ DESTINATION ${python_package}/interfaces)

# Each executable names the Python of the build, so one built in a venv sees that venv's packages.
function(install_executable name module)
  configure_file(scripts/executable.py.in executables/${name} @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION lib/${PROJECT_NAME})
endfunction()
install_executable(tracker_node prdimp_ros.ros.nodes.tracker_node)
install_executable(player_node prdimp_ros.ros.nodes.player_node)
install_executable(gimbal_node prdimp_ros.ros.nodes.gimbal_node)
install_executable(follower_node prdimp_ros.ros.nodes.follower_node)
install_executable(web_node prdimp_ros.ros.nodes.web_node)
install_executable(mavlink_node prdimp_ros.ros.nodes.mavlink_node)
install_executable(prdimp prdimp_ros.cli.main)

# The licence files that package.xml names
install(FILES LICENSE DESTINATION share/${PROJECT_NAME})
install(FILES weights/README.md DESTINATION share/${PROJECT_NAME}/weights)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
