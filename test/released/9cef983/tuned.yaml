# Written by kf_estimation tune.
# kf_estimation replaces this file only while it is unedited. Checksum: d06ea9c6
# For the ekf. Fitted on 24 s, and judged on the next 16 s.
#   imu0_gyro_bias: unset -> [0.0, 0.0, 0.01214]
#   odom0_speed_scale: unset -> 0.03339
#   odom0_yaw_rate_scale: unset -> 0.07925
# On the held-out part, before -> after:
#   log-likelihood of range0: +0.004 a message
#   imu0 mean NIS: 0.01 -> 0.01
#   odom0 mean NIS: 0.33 -> 0.34
#   range0 mean NIS: 1.30 -> 1.35
/**:
  ros__parameters:
    imu0: imu/data
    initial_pose: [1.557673369234602, 1.4347121817990456, 0.0, 0.0, 0.0, 0.6475957108685985]
    odom0: odom
    range0: ranges
    range0_sigma: 0.08
    two_d_mode: true
    world_frame: map
    imu0_gyro_bias: [0.0, 0.0, 0.01214]
    odom0_speed_scale: 0.03339
    odom0_yaw_rate_scale: 0.07925
    anchors:
      a0: [-7.0, -5.0, 0.3]
      a1: [7.0, -5.0, 3.5]
      a2: [7.0, 5.0, 0.3]
      a3: [-7.0, 5.0, 3.5]
      a4: [0.0, -5.0, 3.5]
      a5: [0.0, 5.0, 3.5]
