"""`kf_estimation calibrate`: mounts, delays and wheel sizes from one drive."""
