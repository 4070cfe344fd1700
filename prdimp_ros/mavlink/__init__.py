"""MAVLink's camera protocol, for a camera that tracks. It knows nothing of ROS."""
