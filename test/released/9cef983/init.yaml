# Written by kf_estimation init.
# kf_estimation replaces this file only while it is unedited. Checksum: 0f2df57f
/**:
  ros__parameters:
    # Planar, since the odometry is, and nothing shows steep slopes.
    two_d_mode: true

    # The frames are the bag's. This filter publishes map -> odom -> base_link: on the robot, switch
    # off any other publisher of that.
    base_link_frame: base_link
    odom_frame: odom
    map_frame: map
    world_frame: map
    publish_odom_tf: true

    # Odometry at 20 Hz. A pose from odometry drifts, so the twist is fused: vx, vy, vyaw.
    odom0: /odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]

    # IMU at 50 Hz. It reads 9.8 m/s^2: gravity is in. On the flat, wheels know the speed better
    # than accelerations do. Fused: vyaw. TF gives its mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0].
    imu0: /imu/data
    imu0_remove_gravitational_acceleration: true
    imu0_config: [false, false, false, false, false, false,
                  false, false, false, false, false, true,
                  false, false, false]

    # GNSS at 5.0 Hz. TF gives its mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]. The map's axes are east,
    # north and up, from the first fix; a datum keeps that origin from run to run.
    gnss0: /fix
    # datum: [47.40003634, 8.50006947, 450.47377794]
