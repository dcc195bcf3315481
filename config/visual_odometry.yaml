# Wheels, a gyro, and visual or lidar odometry. This node publishes odom -> base_link, so switch
# off that of the camera's driver and the wheels'. See docs/sensors.md.
/**:
  ros__parameters:
    two_d_mode: true              # false for a drone or a hand-held rig

    odom0: zed/zed_node/odom      # or Odometry, kiss/odometry, visual_slam/tracking/odometry
    odom0_drifts: true            # only the change of its pose is fused
    # odom0_mount: [0.2, 0.0, 0.3, 0.0, 0.0, 0.0]  # if TF does not have its child frame

    # Leave out what the robot does not have.
    odom1: odom
    imu0: imu
