"""Sensor messages without ROS, and their conversions. Private to the package."""
