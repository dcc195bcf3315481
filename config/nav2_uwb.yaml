# Wheels, an IMU and UWB under Nav2, in place of AMCL. This one node publishes a smooth
# odom -> base_link and a corrected map -> odom, so nothing else may publish either.
# See docs/nav2.md.
/**:
  ros__parameters:
    prediction_frequency: 1000.0  # Hz: pose/filtered, which Nav2 does not read
    frequency: 50.0               # Hz: odometry and TF, which it does
    two_d_mode: true

    base_link_frame: base_link    # the root of the robot's URDF: base_footprint on many robots
    world_frame: map
    publish_odom_tf: true
    transform_time_offset: 0.1    # s: dates map -> odom ahead, as AMCL's transform_tolerance does

    odom0: odom
    imu0: imu

    range0: ranges                # sensor_msgs/Range, whose header.frame_id names the anchor
    range0_sigma: 0.1             # m
    range0_mount: [0.0, 0.0, 0.3, 0.0, 0.0, 0.0]  # the tag's antenna in base_link
    # For a vendor's own message:
    # range0_range_field: ranges[].range
    # range0_anchor_field: ranges[].id
    # range0_unit: 0.001          # metres per unit

    # Replace these with your survey: x, y, z in the frame of Nav2's map, not all on one line.
    anchors:
      a1: [0.0, 0.0, 2.1]
      a2: [10.0, 0.0, 2.1]
      a3: [10.0, 8.0, 2.1]
      a4: [0.0, 8.0, 2.1]
