"""Nodes and message conversion: the only folder that imports rclpy."""
