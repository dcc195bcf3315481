"""pendulum.launch.py under launch_pytest, from a colcon workspace."""

import pytest
from test_launch_files import including, launch_pytest, needs_build  # or a skip that says why

pytestmark = needs_build


@launch_pytest.fixture(params=[("ekf", "true"), ("ukf", "false")])
def pendulum(request):
    kind, sim_time = request.param
    return including("pendulum.launch.py", filter=kind, use_sim_time=sim_time, namespace=kind)


@pytest.mark.launch(fixture=pendulum)
def test_the_chosen_filter_hears_the_pendulum(peer, request):
    kind, _ = request.node.callspec.params["pendulum"]
    estimates = peer.listen("std_msgs/msg/Float64MultiArray", f"/{kind}/estimate")
    # Without measurements, the angle's variance would only grow from its 0.5.
    peer.until(lambda: len(estimates) > 500 and estimates[-1].data[2] < 0.15)
    service = f"/{kind}/model_node/get_parameters"
    answer = peer.call("rcl_interfaces/srv/GetParameters", service, names=["filter"])
    assert answer.values[0].string_value == kind
