# A drone or a plane, with the topics of mavros. See docs/sensors.md.
/**:
  ros__parameters:
    two_d_mode: false
    frequency: 100.0
    world_frame: map
    publish_odom_tf: true

    imu0: mavros/imu/data_raw
    imu0_remove_gravitational_acceleration: true
    mag0: mavros/imu/mag
    mag0_yaw_offset: 0.0          # rad: the declination. It is learned in flight
    pressure0: mavros/imu/static_pressure

    gnss0: mavros/global_position/raw/fix
    velocity0: mavros/global_position/raw/gps_vel
