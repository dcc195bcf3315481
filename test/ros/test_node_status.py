"""`localization/status` of a live node, and the manual's guard that acts on it."""

import itertools
import re
import signal
import sys
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from live import LATCHED, ODOMETRY, POSE, SECOND_NS, pose_at, stamp_ns, wheels

STATUS = "diagnostic_msgs/msg/DiagnosticStatus"
OK, WARN, ERROR = range(3)
MANUAL = Path(__file__).parents[2] / "docs" / "nav2.md"
START_NS, STEP_NS = 100 * SECOND_NS, 50_000_000
VALUES = {"two_d_mode": True, "world_frame": "map", "odom0": "odom", "pose0": "pose"}
VALUES |= {"alert_limit": 1.0, "use_sim_time": True, "frequency": 100.0}


class Robot:
    """Drives at 1 m/s. Time is simulated and waits for the node, so a busy machine is no outage."""

    def __init__(self, peer):
        self.peer, self.now_ns = peer, START_NS
        self.node = peer.start(VALUES)
        self.heard = peer.listen(STATUS, "localization/status", LATCHED)
        self._odometry = peer.listen(ODOMETRY, "odometry/filtered")
        peer.advertise(ODOMETRY, "odom")
        peer.advertise(POSE, "pose")
        peer.advertise("rosgraph_msgs/msg/Clock", "/clock")
        peer.settle()

    def drive_until(self, level, *, sees):
        def step():
            self.now_ns += STEP_NS
            self.peer.send("/clock", self.now_ns)
            self.peer.send("odom", wheels(self.now_ns, 1.0))
            if sees:
                x_m = (self.now_ns - START_NS) / SECOND_NS
                self.peer.send("pose", pose_at(self.now_ns, x_m, 0.0, 0.0, variance=0.0025))
            if self._odometry:
                self.peer.until(lambda: stamp_ns(self._odometry[-1]) >= self.now_ns - 4 * STEP_NS)

        self.peer.until(lambda: self.heard and ord(self.heard[-1].level) == level, step=step)
        return self.heard[-1]


def values(status):
    return {pair.key: pair.value for pair in status.values}


def test_a_client_sees_ok_degraded_lost_and_ok_again(peer):
    robot = Robot(peer)
    before = peer.until(lambda: robot.heard)[0]
    assert (before.message, values(before)["bound_m"]) == ("not started", "inf")
    sound = robot.drive_until(OK, sees=True)
    assert (sound.message, 0.0 < float(values(sound)["bound_m"]) < 0.75) == ("OK", True)
    robot.drive_until(WARN, sees=False)
    lost = robot.drive_until(ERROR, sees=False)
    assert float(values(lost)["bound_m"]) >= 1.0
    assert values(lost)["concerns"].split()[0] == "over_limit"
    assert "beyond the alert limit of 1 m" in lost.message
    peer.until(lambda: peer.status("estimate", "level") == ERROR)
    assert "beyond the alert limit of 1 m" in peer.status("estimate")
    robot.drive_until(OK, sees=True)
    levels = [level for level, _ in itertools.groupby(ord(each.level) for each in robot.heard)]
    assert levels[:4] == [ERROR, OK, WARN, ERROR]
    assert levels[4:] in ([OK], [WARN, OK])  # the concerns end one by one

    count = len(robot.heard)
    peer.until(lambda: len(robot.heard) >= count + 2)  # with no change, and the clock paused

    # An inactive node sends nothing more, so a late client gets only what was kept for it.
    deactivate = Transition(id=Transition.TRANSITION_DEACTIVATE)
    change = "lifecycle_msgs/srv/ChangeState", "ekf_filter_node/change_state"
    assert peer.call(*change, transition=deactivate).success
    late = peer.listen(STATUS, "localization/status", LATCHED)
    (kept,) = peer.until(lambda: late)
    assert (ord(kept.level), kept.message) == (ERROR, "the node is not active")


def test_the_manuals_guard_slows_and_stops_the_robot(peer, spawn):
    (code,) = re.findall(r"```python\n(import time\n.*?)```", MANUAL.read_text("utf-8"), re.S)
    spawn(sys.executable, "-c", code)
    robot = Robot(peer)
    passed = peer.listen("geometry_msgs/msg/Twist", "cmd_vel_guarded")
    commands = peer.advertise("geometry_msgs/msg/Twist", "cmd_vel")
    command = Twist()
    command.linear.x, command.angular.z = 2.0, 1.0

    def await_share(share):
        def shown():
            wanted = pytest.approx((2.0 * share, share))
            return passed and (passed[-1].linear.x, passed[-1].angular.z) == wanted

        passed.clear()
        peer.until(shown, step=lambda: (commands.publish(command), time.sleep(0.04)))

    for level, sees, share in ((OK, True, 1), (WARN, False, 0.3), (ERROR, False, 0), (OK, True, 1)):
        robot.drive_until(level, sees=sees)
        await_share(share)
    robot.node.stop(signal.SIGKILL)
    await_share(0)
