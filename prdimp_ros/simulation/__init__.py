"""A drone behind a walker among look-alikes: the scene, its pictures and the flight. It knows nothing of ROS."""
