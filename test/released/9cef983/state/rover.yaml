/**:
  ros__parameters:
    two_d_mode: true
    world_frame: map
    initial_pose: [1.557673369234602, 1.4347121817990456, 0.0, 0.0, 0.0, 0.6475957108685985]
    odom0: odom
    imu0: imu/data
    range0: ranges
    range0_sigma: 0.08
    gnss0: fix
    gnss0_correlated_share: 0.0
    publish_odom_tf: true
    odom0_speed_scale: 0.01
    anchors:
      a0: [-7.0, -5.0, 0.3]
      a1: [7.0, -5.0, 3.5]
      a2: [7.0, 5.0, 0.3]
      a3: [-7.0, 5.0, 3.5]
      a4: [0.0, -5.0, 3.5]
      a5: [0.0, 5.0, 3.5]
