# A starting point for ekf_node: a ground robot with wheel odometry and an IMU.
# Copy it, edit it, and run `kf_estimation check` on the copy. docs/parameters.md has every key.
#
# ROS refuses a list that mixes integers and floats: write [1.0, 0.0], never [1.0, 0].

# /** applies to a node of any name, in any namespace.
/**:
  ros__parameters:
    prediction_frequency: 1000.0  # Hz: the prediction timer and pose/filtered
    frequency: 50.0               # Hz: odometry/filtered and TF
    two_d_mode: true              # false for drones, hand-held tags and rough ground

    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    # odom: publish odom -> base_link. Switch the wheel driver's own TF off.
    # map: publish map -> odom, for ranges, GNSS or other absolute poses.
    world_frame: odom
    publish_tf: true
    # publish_odom_tf: true       # in map, publish a smooth odom -> base_link as well

    # A source needs only its topic. Add more as odom1, imu1 and so on.
    odom0: odom                   # nav_msgs/Odometry: its motion is fused, not its drifting pose
    imu0: imu                     # sensor_msgs/Imu: its rates and acceleration are fused

    # Where a sensor sits comes from TF, unless it is given here: x, y, z, roll, pitch, yaw.
    # imu0_mount: [0.0, 0.0, 0.1, 0.0, 0.0, 0.0]

    # To choose what is fused, give a mask:
    # odom0_config: [false, false, false,  # x, y, z
    #                false, false, false,  # roll, pitch, yaw
    #                true,  true,  false,  # vx, vy, vz
    #                false, false, true,   # vroll, vpitch, vyaw
    #                false, false, false]  # ax, ay, az

    # Ranges to surveyed anchors. The header.frame_id of each sensor_msgs/Range names its anchor.
    # range0: ranges
    # range0_sigma: 0.1           # m
    # anchors:
    #   a1: [0.0, 0.0, 2.0]
    #   a2: [8.0, 0.0, 2.0]
    #   a3: [8.0, 6.0, 2.0]

    # gnss0: fix                  # sensor_msgs/NavSatFix
    # pose0: pose                 # geometry_msgs/PoseWithCovarianceStamped
    # twist0: twist               # geometry_msgs/TwistWithCovarianceStamped

    # Roughly where the robot starts. Without it the estimator finds its own start.
    # initial_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
