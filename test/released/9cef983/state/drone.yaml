/**:
  ros__parameters:
    two_d_mode: false
    world_frame: map
    initial_pose: [1.557673369234602, 1.4347121817990456, 1.4, 0.0, 0.0, 0.6000000000000001]
    imu0: imu/data
    range0: ranges
    range0_sigma: 0.08
    publish_odom_tf: true
    anchors:
      a0: [-7.0, -5.0, 0.3]
      a1: [7.0, -5.0, 3.5]
      a2: [7.0, 5.0, 0.3]
      a3: [-7.0, 5.0, 3.5]
      a4: [0.0, -5.0, 3.5]
      a5: [0.0, 5.0, 3.5]
