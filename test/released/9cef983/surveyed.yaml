# Written by kf_estimation survey.
# kf_estimation replaces this file only while it is unedited. Checksum: b49d8541
#                    x         y        z   standard deviations, all in metres
# anchor a0     -7.403    -5.404    0.300   0.305  0.343  height given
# anchor a1      7.450    -5.310    3.500   0.272  0.264  height given
# anchor a2      7.335     5.156    0.000   0.184  0.227  height not revealed
# anchor a3     -7.619     5.384    3.206   0.245  0.356  0.180
# anchor a4     -0.010    -5.451    3.437   0.236  0.185  0.145
# anchor a5     -0.059     5.258    3.584   0.133  0.161  0.123
# range0_scale: -0.0610 ± 0.0192
# range0_offset: 0.0798 ± 0.1003
# The frame is the robot's start. The wheels set the scale, and are trusted to 2%: list two places to fix both. Against each other, the places are good to about 0.06 m.
# The drive did not reveal the height of a2, so the listed height or the sensor's own is written. Measure it and give --height, or drive closer to each.
# A level drive cannot tell above from below. Places are taken to be above the sensor, or below it with tag_side: above.
/**:
  ros__parameters:
    two_d_mode: true
    world_frame: map
    initial_pose: [1.557673369234602, 1.4347121817990456, 0.0, 0.0, 0.0, 0.6475957108685985]
    odom0: odom
    imu0: imu/data
    range0: ranges
    range0_sigma: 0.08
    range0_scale: -0.061
    range0_offset: 0.0798
    range0_place_sigma: 0.062
    anchors:
      a0: [-7.403, -5.404, 0.3]
      a1: [7.45, -5.31, 3.5]
      a2: [7.335, 5.156, 0.0]
      a3: [-7.619, 5.384, 3.206]
      a4: [-0.01, -5.451, 3.437]
      a5: [-0.059, 5.258, 3.584]
