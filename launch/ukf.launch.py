"""Run ukf_node on a robot: ros2 launch kf_estimation ukf.launch.py params_file:=robot.yaml"""

from launch_ros.substitutions import FindPackageShare

from kf_estimation.launching import filter_description

ARGUMENTS = {
    "params_file": [FindPackageShare("kf_estimation"), "/config/ukf.yaml"],
    "node_name": "ukf_filter_node",
    "namespace": "",
    "use_sim_time": "false",
}


def generate_launch_description():
    """Describe the node and its arguments."""
    return filter_description("ukf_node", ARGUMENTS)
