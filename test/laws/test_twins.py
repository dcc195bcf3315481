"""A twin changes only what its law says must not matter."""

import numpy as np
import pytest
from scoring import figures, plain_ekf, runs, twins

from kf_estimation.sim import fleet


def plain_error(run):
    rows = plain_ekf.plain_rows(run.parameters, run.inputs[:700], plain_ekf.Setup())
    return figures.score(rows, run.truth[run.truth[:, 0] < rows["t"][-1]], run.axes)["error"]


@pytest.mark.parametrize("seed", [8, 9, 14])
def test_a_plain_ekf_has_the_same_error_in_other_frames(seed):
    run, twin = runs.load(f"sound/{seed}"), runs.load(f"sound/{seed}/frames")
    assert (twin.parameters, twin.inputs) != (run.parameters, run.inputs)
    assert plain_error(twin) == pytest.approx(plain_error(run), rel=0.05)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("law", ["harm", "copy"])
def test_a_twin_keeps_every_message(seed, law):
    robot = fleet.draw(seed)
    drive, twin = twins.drive_of(robot), twins.twin(robot, law)
    assert (twin.parameters, twin.inputs) != (drive.parameters, drive.inputs)
    rest = iter(twin.inputs)
    assert all(entry in rest for entry in drive.inputs)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7])
def test_a_paused_robot_stands(seed):
    robot = fleet.draw(seed)
    parked = twins.twin(robot, "pause").truth[int(10 * robot.course.stops_s) + 2 :, 1:]
    assert np.ptp(parked, axis=0).max() < 1e-6
