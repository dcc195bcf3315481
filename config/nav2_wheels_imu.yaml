# Wheels and an IMU under Nav2. This node publishes odom -> base_link, and AMCL or SLAM
# publishes map -> odom. Switch the wheel driver's own TF off. See docs/nav2.md.
/**:
  ros__parameters:
    prediction_frequency: 1000.0  # Hz: pose/filtered, which Nav2 does not read
    frequency: 50.0               # Hz: odometry/filtered and TF, which it does
    two_d_mode: true

    base_link_frame: base_link    # the root of the robot's URDF: base_footprint on many robots
    world_frame: odom

    odom0: odom
    imu0: imu
