"""/diagnostics and replay tell of the same records in the same words."""

from contextlib import closing

import pytest

from kf_estimation.diagnostics.health import ERROR, WARN, Health, TimerLoad
from kf_estimation.diagnostics.wording.delivery import first_unusable
from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Cause, Event, Outcome, Record
from kf_estimation.offline.replay.account import unusable_lines
from kf_estimation.offline.replay.journal import Journal

SECOND = 10**9
FAULTS = [cause for cause in Cause if cause not in (Cause.NONE, Cause.DISABLED)]


@pytest.fixture
def estimator():
    return Engine(build_settings({"odom0": "odom"})[0])


def statuses(health, second):
    return {each.name: each for each in health.report(second * SECOND, {}, TimerLoad(0, 0, 0.0))}


def both(estimator, records):
    """Return the source's status, its part of summary.json, and replay's warnings."""
    health, tally = Health(estimator), estimator.tallies["odom0"]
    with closing(Journal(["odom0"])) as journal:
        for record in records:
            tally.receive(SECOND, SECOND)
            for listener in (tally.add, health.note_record, journal.add_record):
                listener(record)
        journal.flush()
        summary = {"topic": "odom", **journal.describe("odom0", tally)}
    return statuses(health, 1)["odom0"], summary, unusable_lines({"odom0": summary})


@pytest.mark.parametrize("cause", FAULTS)
def test_every_cause_has_one_wording_with_advice(estimator, cause):
    status, _, (line,) = both(estimator, [Record("odom0", 1, Outcome.DROPPED, cause, "why")] * 20)
    (finding,) = status.findings
    assert (status.level, bool(finding.advice)) == (ERROR, True)
    assert "refused (why)" in line
    assert line == f"odom0 (odom): {finding.text.replace('the last ', '')}"


def test_a_message_that_was_fused_in_part_is_not_called_refused(estimator):
    partly = Record("odom0", 1, Outcome.FUSED, Cause.NOT_FINITE, "vy is NaN", nis=4.0, dof=2)
    status, summary, (line,) = both(estimator, [partly] * 20)
    for text in (status.message, line, first_unusable(partly).text):
        assert text.count("part of") == text.count("was unusable") == text.count("vy is NaN") == 1
        assert "refused" not in text
    assert (status.level, status.values["partly_unusable_not_finite"]) == (WARN, "20")
    assert (summary["causes"], summary["mean_nis"]) == ({}, 2.0)


def test_whole_and_partial_losses_of_one_cause_are_counted_apart(estimator):
    partly = Record("odom0", 1, Outcome.DOWN_WEIGHTED, Cause.NOT_FINITE, "vy")
    wholly = Record("odom0", 1, Outcome.DROPPED, Cause.NOT_FINITE, "all")
    status, summary, _ = both(estimator, [partly] * 3 + [wholly] * 2)
    assert status.values["refused_not_finite"] == "2"
    assert (summary["causes"], summary["first_reasons"]) == (
        {"not_finite": 2},
        {"not_finite": "all"},
    )
    assert summary["partly_unusable"] == {"not_finite": {"count": 3, "first_reason": "vy"}}


def test_a_plug_ins_failure_stays_on_show_and_a_recovery_passes(estimator):
    health = Health(estimator)
    health.note(Event(0, "plug_in", "sonar0 is left out", "sonar0", warning=True))
    health.note(Event(0, "recovered", "it was moved", warning=True))
    assert "it was moved" in statuses(health, 1)["estimate"].message
    later = statuses(health, 100)["estimate"].message
    assert "sonar0 is left out" in later
    assert "it was moved" not in later


def test_a_slip_warns_of_the_estimate_and_not_of_the_source_that_showed_it(estimator):
    health = Health(estimator)
    health.note(Event(0, "slip", "the motion sensors are slipping", "odom0", warning=True))
    found = statuses(health, 1)
    assert "slipping: look for wheels that spin" in found["estimate"].message
    assert "slipping" not in found["odom0"].message
