# Wheels, an IMU and the tags that Isaac ROS AprilTag sees. See docs/beacons.md.
# TF must join base_link to the camera's optical frame, which the detections' headers name.
/**:
  ros__parameters:
    two_d_mode: true
    world_frame: map
    publish_odom_tf: true

    odom0: odom
    imu0: imu

    landmark0: tag_detections
    landmark0_type: isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray
    landmark0_id_field: detections[].id
    landmark0_pose_field: detections[].pose.pose.pose

    # Replace these, or remove them and run `kf_estimation survey`: x, y, z of each tag's centre.
    landmarks:
      "0": [4.0, 0.0, 0.5]
      "1": [4.0, 2.0, 0.5]
