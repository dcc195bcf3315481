"""The survey's steps: a first map, its noise, the user's frame, and the heights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_estimation.errors import InputError
from kf_estimation.geometry.rotation import Components
from kf_estimation.localization.settings import Settings
from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.survey import growth, listed, noise
from kf_estimation.offline.survey.drive import Drive
from kf_estimation.offline.survey.graph import Graph, turned
from kf_estimation.offline.survey.readings import Place, Readings

_STANDING_M = 0.3  # a path that spans less
_EXACT, _LOOSE = 1e8, 1e-2  # weights of a prior
_HEIGHT_SIGMA_M, _LISTED_HEIGHT_SIGMA_M = 3.0, 1.0
# A level drive measures the square of a height above the sensor, which must be two sigmas from 0.
_HEIGHT_SIGMAS, _SHARP_HEIGHT_M = 4.0, 0.1
_ITERATIONS = 25


class Found(NamedTuple):
    """One place."""

    position_m: Array
    covariance: Array  # (3, 3); zero on the axes that were held
    held: bool  # it is where the user listed it
    level: bool  # the drive did not reveal its height, so it is put level with the sensor
    moved_from_m: Array | None


class Survey(NamedTuple):
    """What one drive revealed."""

    found: dict[Place, Found]
    doubts: dict[Place, str]  # the places that it did not
    calibration: dict[str, tuple[float, float]]  # by key: the value and its standard deviation
    path_m: Array
    turn_rad: float  # of the start, from the frame of the parameters' initial pose
    shape_sigma_m: float  # of a place against the others, on one axis
    checked: bool  # every place was listed
    holders: int  # how many listed places hold the frame
    tied: bool  # another source holds it
    mirrored: bool  # some heights are as likely on the other side of a level drive


def fit(
    settings: Settings,
    drive: Drive,
    readings: Readings,
    known: Mapping[Place, Components],
    heights_m: Mapping[Place, float],
) -> Survey:
    """Raises InputError if the drive reveals nothing."""
    if np.ptp(drive.position_m, axis=0).max() < _STANDING_M:
        raise InputError("the robot stood still, which reveals no place: drive a loop among them")
    return _Fit(settings, drive, readings, known, heights_m).run()


class _Fit:
    def __init__(
        self,
        settings: Settings,
        drive: Drive,
        readings: Readings,
        known: Mapping[Place, Components],
        heights_m: Mapping[Place, float],
    ) -> None:
        self._graph = graph = Graph(drive, readings)
        self._places, self._tied = readings.places, drive.tied_sigmas_m is not None
        self._scaled = self._tied
        self._pose_axes = [0, 1, 3] if settings.two_d_mode else [0, 1, 2, 3]
        self._flat = bool(np.ptp(drive.position_m[:, 2]) < _STANDING_M)
        self._listed_m = np.array([known.get(p, (np.nan,) * 3)[:3] for p in self._places])
        self._listed = ~np.isnan(self._listed_m[:, 0])
        self._checked = bool(self._listed.all())
        self._level_m = np.zeros(len(self._places))
        self._aimed_up = np.zeros(len(self._places), bool)
        for batch in graph.batches:
            self._level_m[batch.places] = batch.position_m[:, 2].mean() + batch.height_m
            self._aimed_up[batch.places] |= len(batch.scatter) > 2

        self._held = np.zeros((len(self._places), 3), bool)
        for index, place in enumerate(self._places):
            height_m = self._level_m[index] + (-1.0 if settings.tag_side == "above" else 1.0)
            sigma_m = _HEIGHT_SIGMA_M
            if self._listed[index]:
                height_m, sigma_m = self._listed_m[index, 2], _LISTED_HEIGHT_SIGMA_M
            z = graph.places[index, 2]
            graph.x[z] = graph.prior[z] = heights_m.get(place, height_m)
            graph.weights[z] = sigma_m**-2.0
            self._held[index, 2] = place in heights_m or (self._listed[index] and not self._checked)
        if drive.tied_sigmas_m is None:
            graph.weights[graph.poses[0]] = _EXACT
        else:
            graph.weights[graph.poses[:, :3]] = drive.tied_sigmas_m[:, None] ** -2.0

    def _unknowns(self, stop: int, doubted: bool = False) -> Array:
        """The wheels' scale is only `doubted` until it is measured: a fit would shrink it."""
        graph = self._graph
        biases = graph.biases[graph.active & (graph.weights[graph.biases] > 0.0)]
        return np.concatenate(
            (
                graph.poses[:stop, self._pose_axes].ravel(),
                graph.places[graph.active[:, None] & ~self._held],
                biases,
                graph.odometry[0 if doubted or self._scaled else 1 :],
                graph.calibration[graph.learned],
            )
        )

    def _solved(self) -> tuple[Array, Array]:
        """Return the places, and their joint covariance."""
        graph, free = self._graph, self._unknowns(self._graph.keys, doubted=True)
        graph.solve(self._unknowns(graph.keys), 0, graph.keys, _ITERATIONS)
        return graph.x[graph.places], graph.covariance(free, graph.places.ravel())

    def run(self) -> Survey:
        graph = self._graph
        doubts = growth.grow(graph, self._unknowns, self._pose_axes)
        if not graph.active.any():
            place, doubt = self._places[min(doubts)], doubts[min(doubts)]
            raise InputError(
                f"this drive reveals no place. Of '{place.name[:80]}': {doubt}. "
                "Drive a loop or a figure of eight among them"
            )
        noise.fit_odometry(graph, self._unknowns(graph.keys))
        noise.fit_beacons(graph, graph.keys)
        holders = np.flatnonzero(self._listed & graph.active)
        if self._checked:
            found_m, covariance = self._solved()
            rows = graph.places[holders].ravel() - graph.places[0, 0]
            own = (found_m[holders], covariance[np.ix_(rows, rows)], self._listed_m[holders])
            holders = np.delete(holders, listed.moved(*own, self._tied))
        self._hold(holders)

        free_m, covariance = self._solved()
        found_m, vague = self._level_vague_heights(free_m, covariance)
        shift_m = (found_m - free_m).ravel()
        covariance = covariance + np.outer(shift_m, shift_m)
        found = {
            self._places[i]: Found(
                found_m[i],
                covariance[3 * i : 3 * i + 3, 3 * i : 3 * i + 3],
                i in holders,
                bool(vague[i]),
                self._listed_m[i] if self._listed[i] and i not in holders else None,
            )
            for i in np.flatnonzero(graph.active).tolist()
        }
        guessed = graph.active & ~(self._held[:, 2] | self._aimed_up | self._listed)
        return Survey(
            found,
            {self._places[index]: doubt for index, doubt in doubts.items()},
            self._calibration(),
            graph.x[graph.poses[:, :3]],
            float(graph.x[graph.poses[0, 3]]),
            self._shape_sigma_m(found_m, covariance),
            self._checked,
            len(holders),
            self._tied,
            self._flat and bool(guessed.any()),
        )

    def _level_vague_heights(self, free_m: Array, covariance: Array) -> tuple[Array, Array]:
        """Hold the heights that are not revealed. Return the places, and which those are."""
        graph, found_m, vague = self._graph, free_m, np.zeros(len(free_m), bool)
        assumed_m = np.where(self._listed, self._listed_m[:, 2], self._level_m)
        while True:  # a height that moves when others are held was not revealed either
            sigmas_m = np.sqrt(covariance.diagonal()[2::3] + (found_m - free_m)[:, 2] ** 2)
            above_m = np.abs(found_m[:, 2] - self._level_m)
            more = sigmas_m > np.maximum(above_m / _HEIGHT_SIGMAS, _SHARP_HEIGHT_M)
            more &= ~(self._aimed_up | vague)
            if not more.any():
                return found_m, vague
            graph.x[graph.places[more, 2]], self._held[more, 2] = assumed_m[more], True
            found_m, vague = self._solved()[0], vague | more

    def _hold(self, holders: Array) -> None:
        """Move all into the frame of some listed places, and fix those."""
        graph = self._graph
        if len(holders) and not self._tied:
            motion = listed.alignment(graph.x[graph.places[holders]], self._listed_m[holders])
            for points in (graph.places, graph.poses[:, :3]):
                graph.x[points] = turned(graph.x[points], motion[0]) + motion[1]
            graph.x[graph.poses[:, 3]] += motion[0]
            start = graph.poses[0, : 4 if len(holders) > 1 else 3]
            graph.prior[start], graph.weights[start] = graph.x[start], _LOOSE
        self._scaled = self._tied or len(holders) > 1
        graph.x[graph.places[holders]], self._held[holders] = self._listed_m[holders], True

    def _calibration(self) -> dict[str, tuple[float, float]]:
        graph = self._graph
        variances = graph.covariance(self._unknowns(graph.keys, True), graph.calibration).diagonal()
        return {
            f"{batch.sensor.name}_{name}": (
                float(graph.x[graph.calibration[span.start]]),
                float(np.sqrt(variances[span.start])),
            )
            for batch in graph.batches
            for name, span in batch.sensor.calibration.items()
            if span.start in graph.learned
        }

    def _shape_sigma_m(self, found_m: Array, covariance: Array) -> float:
        """Leave out the errors that move, turn or stretch all places alike."""
        active = np.flatnonzero(self._graph.active)
        rows = (3 * active[:, None] + np.arange(2)).ravel()
        modes = listed.motions(found_m[active])[np.arange(3 * len(active)) % 3 < 2]
        rest = np.eye(len(rows)) - modes.dot(np.linalg.pinv(modes))
        total = rest.dot(covariance[np.ix_(rows, rows)]).trace()
        return float(np.sqrt(abs(total) / max(len(rows) - 4, 1)))
