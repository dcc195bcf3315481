"""The launch description that the two filters share.

It lies outside `ros`, whose import sets variables that every launched process would inherit.
"""

from __future__ import annotations

from collections.abc import Mapping

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

_DESCRIPTIONS = {
    "params_file": "The parameter file.",
    "node_name": "The node's name, which picks its section of that file.",
    "namespace": "The node's namespace.",
    "use_sim_time": "Take the time from /clock.",
}


def filter_description(executable: str, defaults: Mapping[str, object]) -> LaunchDescription:
    """Describe a filter's node, and its arguments with these defaults."""
    node = Node(
        package="kf_estimation",
        executable=executable,
        name=LaunchConfiguration("node_name"),
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("params_file"),
            {"use_sim_time": LaunchConfiguration("use_sim_time")},
        ],
        output="screen",
    )
    declarations = [
        DeclareLaunchArgument(name, default_value=defaults[name], description=text)
        for name, text in _DESCRIPTIONS.items()
    ]
    # The group keeps these defaults from files that are included later, such as Nav2's.
    return LaunchDescription([GroupAction([*declarations, node])])
