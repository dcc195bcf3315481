# An RTK rover with two antennas: it has its heading while it is parked. This one node publishes
# map -> odom and odom -> base_link. See docs/sensors.md.
/**:
  ros__parameters:
    two_d_mode: true              # false on slopes
    world_frame: map
    publish_odom_tf: true

    odom0: odom
    imu0: imu

    gnss0: fix                    # its frame_id is the antenna's frame
    velocity0: fix_velocity
    heading0: navheading
    # The yaw is that of the line from the first antenna to the second: here it points ahead.
    heading0_mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]

    # datum: [48.1374, 11.5755, 520.0]  # without it, the map's origin is the first fix
