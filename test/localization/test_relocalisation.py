"""The first position from ranges, against where the tag is."""

import math

import numpy as np
import pytest
from field_rig import Rig, anchor_keys, ns, times

from kf_estimation.messages.types import Range

CEILING = {"a": (0, 0, 2.7), "b": (8, 0, 2.7), "c": (8, 6, 2.7), "d": (0, 6, 2.7)}


def started(anchors, tag, errors, rounds=2, **keys):
    keys |= {"world_frame": "map", "range0_skip_repeats": False}
    rig = Rig("ekf-spatial", "range0", **keys, **anchor_keys(anchors))
    for t in times(0, rounds / 10):
        for (name, place), error in zip(anchors.items(), errors, strict=True):
            rig.send("range0", Range(ns(t), name, math.dist(tag, place) + error))
    return rig


@pytest.mark.parametrize("seed", range(10))
def test_a_tag_is_found_past_one_blocked_anchor(seed):
    random = np.random.default_rng(seed)
    tag, places = random.uniform((-8, -8, 0), 8), random.uniform(-10, 10, (8, 3)).tolist()
    anchors = {f"a{i}": place for i, place in enumerate(places)}
    rig = started(anchors, tag, 3.0 * np.eye(8)[0], range0_scale_sigma=0.0, range0_offset_sigma=0.0)
    assert rig.state().position == pytest.approx(tag, abs=0.25)


@pytest.mark.parametrize(("side", "height_m"), [("below", 0.5), ("above", 4.9), ("auto", 0.5)])
def test_the_side_chooses_between_mirror_images(side, height_m):
    rig = started(CEILING, (2, 2, 0.5), [0] * 4, tag_side=side)
    assert rig.state().position == pytest.approx((2, 2, height_m), abs=0.01)
    assert bool(rig.told("layout")) == (side == "auto")


@pytest.mark.parametrize("tag", [(2, 2, 0.1), (4, 3, 0.0), (7, 1, 0.2)])
def test_a_tag_on_the_floor_whose_ranges_read_long_stays_under_the_anchors(tag):
    rig = started(CEILING, tag, [0.3] * 4, rounds=10)
    assert rig.state().position == pytest.approx(tag, abs=0.8)


def test_a_tag_far_above_low_anchors_is_not_put_under_the_floor():
    low = {name: (x, y, 1.5) for name, (x, y, _) in CEILING.items()}
    assert started(low, (3, 2, 7), [0] * 4).state().position == pytest.approx((3, 2, 7), abs=0.01)


def test_a_tag_far_outside_close_anchors_is_found():
    close = {"a": (0, 0, 0.5), "b": (2, 0, 2), "c": (2, 2, 0.5), "d": (0, 2, 2)}
    rig = started(close, (30, -20, 1), [0] * 4)
    assert rig.state().position == pytest.approx((30, -20, 1), abs=0.05)
