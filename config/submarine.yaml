# A submarine with a Doppler log. x is east, y north, and z = 0 the surface. See docs/sensors.md.
/**:
  ros__parameters:
    two_d_mode: false

    imu0: imu/data
    imu0_remove_gravitational_acceleration: true
    mag0: imu/mag
    mag0_yaw_offset: 0.0          # rad: the declination, which nothing here can teach

    twist0: dvl/twist             # its frame must be in TF: most logs have z down
    twist0_config: [false, false, false, false, false, false,
                    true, true, true, false, false, false,
                    false, false, false]

    pressure0: pressure
    pressure0_medium: sea_water   # or fresh_water
    # pressure0_reference_pressure: 101325.0  # Pa: what the gauge reads at the surface
