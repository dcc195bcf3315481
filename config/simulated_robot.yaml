# The filter of simulated_robot.launch.py: wheels, an IMU, and ranges to six anchors.
# With no initial_pose, it finds its position at once and its heading when the robot drives off.
/**:
  ros__parameters:
    prediction_frequency: 1000.0  # Hz: pose/filtered
    frequency: 50.0               # Hz: odometry and TF
    two_d_mode: true

    world_frame: map
    publish_odom_tf: true         # both map -> odom and odom -> base_link
    transform_time_offset: 0.1    # s

    odom0: odom
    imu0: imu/data                # its mount comes from /tf_static
    range0: ranges
    range0_sigma: 0.1             # m

    anchors:
      a0: [-7.0, -5.0, 0.3]
      a1: [7.0, -5.0, 3.5]
      a2: [7.0, 5.0, 0.3]
      a3: [-7.0, 5.0, 3.5]
      a4: [0.0, -5.0, 3.5]
      a5: [0.0, 5.0, 3.5]
