"""A simulated recording, and replaying it as a user would."""

import json

from kf_estimation.cli import main
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.faults import NotANumber
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Inertial, Wheels


def record(folder, duration_s):
    scenario = Scenario(
        duration_s=duration_s,
        wheels=Wheels(rate_hz=20, stated_noise=0.0),  # which brings an event
        imu=Inertial(rate_hz=20),
        gnss=Gnss(),
        faults=(NotANumber("range0"),),
    )
    return write_run(scenario, folder)


def replay(bag, params, out, *options):
    assert main(list(map(str, ["replay", bag, "--params", params, "--out", out, *options]))) == 0
    return json.loads((out / "summary.json").read_text())
