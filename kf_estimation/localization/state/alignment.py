"""How one hypothesis is tied to the world: which axes are placed, and what last confirmed them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from kf_estimation.geometry.rotation import ZERO, Vector


@dataclass(slots=True)
class Check:
    """The last measurement that agreed with an axis of the pose."""

    time_ns: int
    sigma: float  # as it stated
    unseen_variance: float  # of an error too slow to show, which the published pose shares
    proven_share: float = 1.0  # of `sigma`, where the source has proved to be far better


@dataclass(slots=True)
class Alignment:
    """What is known of the pose, beyond what a Gaussian can say."""

    born_ns: int
    publish_from_ns: int  # even with no position
    placed: frozenset[int] = frozenset()  # axes of the pose that are tied to the world
    heading_known: bool = True
    heading_unchecked: bool = False  # it is a saved one, and the robot has not driven since
    searching: bool = False  # it is one guess at a heading that was unknown
    levelled: bool = False
    lever_m: Vector = ZERO  # of the point whose position is measured
    side: float = 0.0  # +1 above anchors that lie in a plane, and -1 below
    checks: dict[int, Check] = field(default_factory=dict)  # by axis of the pose

    def copy(self) -> Alignment:
        """Return one that can change without affecting this."""
        return Alignment(
            self.born_ns, self.publish_from_ns, self.placed, self.heading_known,
            self.heading_unchecked, self.searching, self.levelled, self.lever_m, self.side,
            self.checks,
        )  # fmt: skip

    def after_pause(self, time_ns: int) -> Alignment:
        """Return the same from another time on, with nothing confirmed yet."""
        return Alignment(
            time_ns, min(self.publish_from_ns, time_ns), self.placed,
            self.heading_known and not self.searching, False, False, self.levelled, self.lever_m,
            self.side,
        )  # fmt: skip

    def place(self, axes: Iterable[int]) -> None:
        """Note that some axes are tied to the world."""
        self.placed = self.placed.union(axes)

    def place_by_hand(self, side: float) -> None:
        """Note that the user gave the whole pose."""
        self.placed, self.heading_known, self.searching = frozenset(range(6)), True, False
        self.checks, self.side = {}, side

    def level(self) -> None:
        """Note that gravity has given the tilt."""
        self.levelled = True

    def know_heading(self, known: bool) -> None:
        """Note whether the Gaussian holds the heading."""
        self.heading_known = known

    def uncheck_heading(self, unchecked: bool) -> None:
        """Note whether the path has yet to bear the heading out."""
        self.heading_unchecked = unchecked

    def search(self, searching: bool) -> None:
        """Note whether the heading is one guess among several."""
        self.searching = searching

    def measure_at(self, lever_m: Vector) -> None:
        """Note which point of the robot a position was last measured of."""
        self.lever_m = lever_m

    def keep_to(self, side: float) -> None:
        """Note on which side of a plane of anchors the robot is."""
        self.side = side

    def confirm(self, checks: dict[int, Check]) -> None:
        """Note that a measurement agreed with some axes."""
        self.checks = {**self.checks, **checks}
