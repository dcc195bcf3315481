"""Which messages reach which row, on good clocks and bad ones."""

import json

import numpy as np
import pytest
from bag_builder import SECOND, STORE, odometry, write_bag

from kf_estimation.errors import InputError
from kf_estimation.messages.types import Imu, Transform
from kf_estimation.offline.replay.replay import replay

STEP = SECOND // 20
START = 100 * SECOND
YEARS = 1_700_000_000 * SECOND


def drive(seconds, first=START, delay=0):
    """Straight ahead at 1 m/s."""
    stamps = range(first, first + seconds * SECOND + 1, STEP)
    return [("/odom", stamp + delay, odometry(stamp)) for stamp in stamps]


@pytest.fixture
def run(tmp_path_factory):
    def replayed(entries, parameters=(), **options):
        folder = tmp_path_factory.mktemp("run")
        values = {"two_d_mode": True, "frequency": 10.0, "odom0": "odom", **dict(parameters)}
        (folder / "p.yaml").write_text(json.dumps({"/**": {"ros__parameters": values}}))
        bag = write_bag(folder / "bag", entries)
        summary = replay(bag, [folder / "p.yaml"], folder / "out", **options)
        for source in summary["sources"].values():
            assert source["received"] == source["fused"] + source["rejected"] + source["dropped"]
        return np.genfromtxt(folder / "out/estimate.csv", delimiter=",", names=True), summary

    return replayed


def test_rows_come_at_the_frequency_and_cover_every_message(run):
    rows, summary = run(drive(5))
    np.testing.assert_allclose(rows["t"], 100 + np.arange(51) / 10)
    np.testing.assert_allclose(rows["x"][-1], 5.0, atol=0.06)
    assert summary["sources"]["odom0"]["fused"] == 101


def test_each_row_ends_with_its_bound_and_its_status(run):
    rows, _ = run(drive(3) + drive(10, START + 7 * SECOND), {"alert_limit": 1000.0})
    assert rows.dtype.names[-3:] == ("cov_yaw", "bound_m", "status")
    ellipses = [[[row["cov_xx"], row["cov_xy"]], [row["cov_xy"], row["cov_yy"]]] for row in rows]
    sigmas = rows["bound_m"] / np.sqrt(np.linalg.eigvalsh(ellipses)[:, 1])
    assert 2.96 < sigmas.min() <= sigmas.max() < 3.41
    # Lost from a second into the silence until two seconds after its last row.
    np.testing.assert_array_equal(rows["status"], 2 * ((rows["t"] > 104.05) & (rows["t"] < 108.85)))
    rows, _ = run(drive(10), {"alert_limit": 0.2})
    assert set(rows["status"]) == {0, 1, 2}
    np.testing.assert_array_equal(rows["status"], np.digitize(rows["bound_m"], [0.15, 0.2]))


def test_a_row_knows_nothing_stamped_after_it(run):
    stopped = [
        (topic, t, odometry(t, 0.9 if t > 103 * SECOND else 1.0)) for topic, t, _ in drive(5)
    ]
    (rows, _), (other, _) = run(drive(5)), run(stopped)
    assert rows[:31].tolist() == other[:31].tolist()
    assert other["vx"][31] < rows["vx"][31]


@pytest.mark.parametrize("delay_s", [-3.0, -0.8, 0.4, 3.0, 60.0, 1.7e9])
def test_the_time_of_receipt_does_not_change_the_rows(run, delay_s):
    rows, _ = run(drive(8, delay=round(delay_s * SECOND)))
    assert rows.tolist() == run(drive(8))[0].tolist()


@pytest.mark.parametrize(("first", "simulated"), [(START, True), (YEARS // 2, False)])
def test_simulated_time_under_a_wall_clock_gets_only_a_note(run, first, simulated):
    _, summary = run(drive(3, first, delay=YEARS))
    warned = [event["warning"] for event in summary["events"] if event["kind"] == "clock"]
    assert warned == [not simulated]
    assert sum("simulated time" in note for note in summary["notes"]) == simulated


def test_a_late_message_reaches_the_rows_that_it_precedes(run):
    entries = [
        (topic, t, odometry(t, 1.0 + 0.01 * (i % 7))) for i, (topic, t, _) in enumerate(drive(5))
    ]
    late = [(topic, t + (i % 5 == 3) * SECOND // 2, m) for i, (topic, t, m) in enumerate(entries)]
    assert run(late)[0].tolist() == run(entries)[0].tolist()


def test_messages_later_than_the_history_are_dropped_as_they_would_be_live(run):
    entries = drive(8)
    entries[60] = ("/odom", entries[60][1] + 3 * SECOND // 2, entries[60][2])
    entries += [("/slow", t + 3 * SECOND // 2, message) for _, t, message in drive(2)]
    sources = run(entries, {"odom1": "slow"})[1]["sources"]
    assert sources["odom0"]["dropped"] == 1
    assert sources["odom1"]["causes"] == {"too_late": 41}


@pytest.mark.parametrize("position", [0, 50, 100])
@pytest.mark.parametrize("recorded_then", [False, True])
@pytest.mark.parametrize(("first", "wild"), [(START, YEARS), (YEARS, START)])
def test_a_stamp_years_away_is_refused(run, position, recorded_then, first, wild):
    entries = drive(5, first)
    entries.insert(
        position, ("/odom", wild if recorded_then else entries[position][1], odometry(wild))
    )
    rows, summary = run(entries)
    assert rows.tolist() == run(drive(5, first))[0].tolist()
    assert summary["sources"]["odom0"]["dropped"] == 1


def test_a_short_gap_is_filled_and_a_gap_of_years_is_not(run):
    rows, summary = run(drive(2) + drive(2, START + 122 * SECOND))
    assert len(rows) == 1241
    assert not summary["warnings"]
    rows, summary = run(drive(2) + drive(2, YEARS))
    assert len(rows) < 70
    assert np.isfinite(rows.tolist()).all()
    rows, summary = run(drive(2) + drive(2, START + 1000 * SECOND))
    assert len(rows) == 21 + 20 + 21
    assert "no rows were written" in summary["warnings"][0]


@pytest.mark.parametrize("receipt_loops", [True, False])
@pytest.mark.parametrize("seconds", [4, 20])
def test_a_looping_bag_resets_once_and_repeats_itself(run, receipt_loops, seconds):
    lap = drive(seconds)
    second = drive(seconds, delay=0 if receipt_loops else seconds * SECOND + STEP)
    rows, summary = run(lap + second)
    assert [event["kind"] for event in summary["events"]].count("reset") == 1
    assert rows.tolist() == run(lap)[0].tolist() * 2


@pytest.mark.parametrize(
    ("first", "step_s", "recorder", "sensor"),
    [
        (YEARS, -3, True, True),
        (YEARS, -3600, True, True),
        (START, 1_700_000_000, True, True),
        (YEARS, -3600, True, False),
        (YEARS, -3600, False, True),
        (YEARS, 30, False, True),
    ],
)
def test_a_bag_recorded_over_a_step_of_a_clock_drives_on(run, first, step_s, recorder, sensor):
    entries = []
    for topic, t, _ in drive(12, first):
        step = step_s * SECOND * (t > first + 8 * SECOND)
        entries.append((topic, t + step * recorder, odometry(t + step * sensor)))
    rows, summary = run(entries, smooth=True)
    assert "reset" not in [event["kind"] for event in summary["events"]]
    assert summary["sources"]["odom0"]["fused"] == 241
    assert rows["x"][-1] == pytest.approx(12.0, abs=0.11)
    assert 0.0 < np.diff(rows["x"]).min() <= np.diff(rows["x"]).max() < 0.11
    shown_s = step_s * (recorder or step_s > 0)
    assert rows["t"][-1] == pytest.approx(first / SECOND + 12 + shown_s, abs=0.11)


def test_a_simulator_that_is_reset_starts_afresh(run):
    rows, summary = run(drive(4) + drive(3, SECOND))
    assert [event["kind"] for event in summary["events"]].count("reset") == 1
    assert rows["x"][-1] == pytest.approx(3.0, abs=0.06)


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_a_mount_recorded_only_at_the_beginning_is_used_after_start(run, topic):
    upside_down = [Transform(START, "base_link", "imu", (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))]
    entries, unknown = [(topic, START, upside_down)], (0.0,) * 9
    for _, stamp, _ in drive(20):
        imu = Imu(stamp, "imu", (0.0,) * 4, unknown, (0, 0, -0.2), unknown, (0, 0, -9.81), unknown)
        entries += [("/imu", stamp, imu), ("/odom", stamp, odometry(stamp, 0.0, 0.2))]
    rows, summary = run(entries, {"imu0": "imu"}, start_s=10.0, duration_s=5.0)
    assert (rows["t"][0], rows["t"][-1]) == (110.0, 115.0)
    assert summary["sources"]["imu0"]["fused"] == 101
    assert rows["yaw"][-1] == pytest.approx(1.0, abs=0.03)


def test_commands_drive_the_prediction_only_with_use_control(run):
    vector = STORE.types["geometry_msgs/msg/Vector3"]
    command = STORE.types["geometry_msgs/msg/Twist"](vector(0.0, 0.0, 0.0), vector(0.0, 0.0, 0.0))
    braking = [("/cmd_vel", stamp, command) for _, stamp, _ in drive(4, START + 2 * SECOND)]
    entries = drive(2) + braking + drive(0, START + 6 * SECOND)
    control = {"use_control": True, "control_config": [True, False, False, False, False, True]}
    assert run(entries)[0]["vx"][50] > run(entries, control)[0]["vx"][50] + 0.1


def test_an_unreadable_message_is_counted_and_passed_over(run):
    entries = drive(3)
    entries[30] = ("/odom", entries[30][1], ("nav_msgs/msg/Odometry", b"\0\1\0\0oops"))
    assert run(entries)[1]["sources"]["odom0"]["causes"] == {"unreadable": 1}


def test_a_start_beyond_the_end_is_refused(run):
    with pytest.raises(InputError, match=r"only 3\.0 s long"):
        run(drive(3), start_s=4.0)
