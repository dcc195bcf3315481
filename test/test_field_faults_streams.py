"""Whatever a stream holds, nothing raises, every output is valid, and each message is counted."""

import math

import pytest
from field_rig import (
    VARIANTS,
    Rig,
    anchor_keys,
    assert_valid,
    fix,
    imu,
    mask,
    ns,
    odom,
    pose,
    ranges,
    times,
    twist,
)
from hypothesis import given, settings
from hypothesis import strategies as st

HOME = (48.0, 11.0, 500.0)
MAKERS = {
    "odom0": lambda t: odom(t, 0.5, at=pose(t, (0.5 * t, 0, 0))),
    "imu0": lambda t: imu(t, rpy=(0, 0, 0)),
    "pose0": lambda t: pose(t, (0.5 * t, 0, 0), frame="map"),
    "twist0": lambda t: twist(t, (0.5, 0, 0)),
    "range0": lambda t: ranges(t, (0.5 * t, 0, 0))[round(t * 50) % 4],
    "gnss0": lambda t: fix(t, (48.0, 11.0 + 0.5 * t / 74_630, 500.0)),
}
OPTIONS = [
    {"initial_pose": [0] * 6},
    {"datum": list(HOME)},
    {"pose0_differential": True, "odom0_differential": True, "odom0_config": mask("x y yaw")},
    {"imu0_config": mask("roll pitch yaw vyaw ax ay"), "imu0_relative": True},
    {"imu0_mount": [0.3, 0.1, 0.2, 0, 0, 0], "range0_mount": [0.3, 0, 0, 0, 0, 0]},
    {"smooth_lagged_data": False},
    {"publish_odom_tf": True},
    {"process_noise_covariance": [0.05] * 15, "dynamic_process_noise_covariance": True},
    {"use_control": True, "control_config": [True] * 6},
]
NASTY = [math.nan, math.inf, -math.inf, 1e308, -1e154, 1e30, 1e9, 1e6, 999.0, -90.0, -1.0, 0.0]
NASTY += [5e-324, 1e-30, 1e-12]

step = st.tuples(
    st.sampled_from(sorted(MAKERS)),
    st.sampled_from([0.02] * 8 + [0.0, 1e-9, 0.5, 30.0, 1e6, -10.0]),  # the clock's step
    st.sampled_from([0.0] * 8 + [-0.02, -0.3, -3.0, 0.3, 1.7e9, -1e3]),  # the stamp's error
    st.lists(st.tuples(st.integers(0, 200), st.booleans(), st.sampled_from(NASTY)), max_size=2),
)


def spoil(message, index, whole, value):
    """Replace one number, or a whole vector, or a covariance's diagonal."""
    fields = [name for name, held in message._asdict().items() if isinstance(held, tuple | float)]
    index, choice = divmod(index, len(fields))
    held = getattr(message, fields[choice])
    if hasattr(held, "_asdict"):
        value = spoil(held, index, whole, value)
    elif isinstance(held, tuple):
        stride = {9: 4, 36: 7}.get(len(held), 1)
        hit = range(0, len(held), stride) if whole else [index % len(held)]
        value = tuple(value if i in hit else number for i, number in enumerate(held))
    return message._replace(**{fields[choice]: value})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=25)
@given(
    options=st.lists(st.sampled_from(OPTIONS), max_size=3),
    warm_s=st.sampled_from([0.0, 0.4]),
    steps=st.lists(step, min_size=15, max_size=30),
)
def test_any_stream_gives_valid_output(variant, options, warm_s, steps):
    values = {key: value for option in options for key, value in option.items()}
    rig = Rig(variant, " ".join(MAKERS), world_frame="map", **anchor_keys(), **values)
    estimator = rig.estimator
    for t in times(0, warm_s):
        for source, make in MAKERS.items():
            rig.send(source, make(t))
    now = warm_s
    for source, elapsed, error, faults in steps:
        now = max(now + elapsed, -90.0)
        message = MAKERS[source](now + error)
        for fault in faults:
            message = spoil(message, *fault)
        if source == "twist0":
            estimator.command(message)
        rig.send(source, message, at=now)
        predicted = estimator.pose(estimator.data_time_ns(ns(now + 0.01)))
        if predicted is not None:
            assert all(map(math.isfinite, [*predicted[0], *estimator.map_to_odom().position_m]))
            assert_valid(predicted[1])
            rig.state()
    assert all(status.message for status in rig.diagnose(now).values())
    estimator.finish()
    for tally in rig.tallies.values():
        assert tally.received == tally.fused + tally.rejected + tally.dropped
    assert len(rig.records) == sum(tally.received for tally in rig.tallies.values())
