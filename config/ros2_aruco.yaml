# Wheels, an IMU and the markers that ros2_aruco sees. See docs/beacons.md.
# TF must join base_link to the camera's optical frame, which the detections' headers name.
# Its poses are always optical: if its camera_frame names another frame, set landmark0_frame.
/**:
  ros__parameters:
    two_d_mode: true
    world_frame: map
    publish_odom_tf: true

    odom0: odom
    imu0: imu

    landmark0: aruco_markers
    landmark0_type: ros2_aruco_interfaces/msg/ArucoMarkers
    landmark0_id_field: marker_ids[]
    landmark0_pose_field: poses[]

    # Replace these, or remove them and run `kf_estimation survey`: x, y, z of each tag's centre.
    landmarks:
      "0": [4.0, 0.0, 0.5]
      "1": [4.0, 2.0, 0.5]
