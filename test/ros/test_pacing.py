"""Which ticks are picked, and what follows a stall."""

import time

from kf_estimation.ros.pacing import Cadence, Pacer

MS = 1_000_000


def test_a_cadence_keeps_its_mean_rate_on_a_grid_that_does_not_divide_it():
    cadence = Cadence(30.0)
    assert sum(cadence.due(t * MS) for t in range(1000, 11_000, 10)) == 300


def test_a_cadence_acts_once_after_a_jump_either_way():
    cadence = Cadence(10.0)
    times_ms = [1000, 1001, 9000, 9001, 9002, 500, 501, 600]
    assert [t for t in times_ms if cadence.due(t * MS)] == [1000, 9000, 500, 600]


def test_a_stall_is_an_overrun_and_no_burst_follows():
    pacer = Pacer(1000.0)
    pacer.wait()
    time.sleep(0.05)
    wakes_ns = [pacer.wait() for _ in range(20)]
    assert pacer.overruns >= 1
    assert pacer.take_longest_gap_ns() >= 50 * MS
    assert wakes_ns[-1] - wakes_ns[0] >= 19 * MS


def test_slight_lateness_is_made_good_gently():
    pacer = Pacer(1000.0)
    pacer.wait()
    time.sleep(0.005)
    first_ns = pacer.wait()
    assert 0.7 * MS <= pacer.next_ns - first_ns <= MS
