"""Runs by name: `berlin`, `rtk_drive/outages+car`, `case/NAME`, `fleet/17`, `sound/17/copy`."""

from __future__ import annotations

import copyreg
import functools
import os
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import kf_estimation
from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings, read_parameters
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Event, Record
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.replay.driver import Driver
from kf_estimation.offline.replay.feed import Feed, Input
from kf_estimation.sim import fleet
from kf_estimation.sim.fleet import equipped, quirks, wheeled
from kf_estimation.sim.robot import simulate
from scoring import cache, field, twins
from scoring.figures import Array, as_rows

DATASETS = Path(os.environ.get("KF_DATASETS", field.SHARED / "datasets"))
_PACKAGE = Path(kf_estimation.__file__).parent
_DECODERS = tuple(_PACKAGE / p for p in ("messages", "offline/bags", "offline/replay/feed.py"))
_SOURCE_KEY = re.compile(r"([a-z]+\d+)_.+")
_DECODING_KEY = re.compile(r"use_control|[a-z]+\d+(_.*field|_unit|_anchor|_type|_frame_prefix)?")
POPULATIONS = ("sound", "fleet", "wheeled", "drivers", "equipped")
LAWFUL = ("sound", "equipped")  # those that are held to the laws
_SOURCE = re.compile(r"([a-z]+)\d+")
_TRUTH_STEP_NS = 100_000_000

copyreg.pickle(Refusal, lambda refusal: (Refusal, (refusal.cause, str(refusal))))


@dataclass(frozen=True)
class Run:
    """All that goes into the estimator, and the truth, which does not."""

    name: str
    parameters: dict[str, Any]
    settings: Settings
    static_transforms: list[Transform]
    inputs: list[Input]  # source, message, receipt_ns
    inputs_digest: str
    truth: Array  # t, x, y, z, qx, qy, qz, qw
    outage_ends_s: Array | None = None
    change: str = ""  # how a twin differs from its robot

    @property
    def axes(self) -> str:
        """Those that are scored."""
        return axes_of(self.parameters)


def axes_of(parameters: Mapping[str, Any]) -> str:
    """Return those to score: none with an IMU alone, and no height in 2-D or beside fixes."""
    if {found[1] for key in parameters if (found := _SOURCE.fullmatch(key))} <= {
        "imu",
        "mag",
        "pressure",
    }:
        return ""
    return "xy" if parameters.get("two_d_mode") or "gnss0" in parameters else "xyz"


class Result(NamedTuple):
    """What the estimator made of a run. Rows have the columns of replay's estimate.csv."""

    rows: Array
    records: list[Record]
    events: list[Event]
    engine: Engine
    smoothed: Array | None  # the rows again, with smoothed positions
    odom: Array | None  # odom -> base_link at each row, if published: x, y, z, qx, qy, qz, qw
    concerns: list[set[str]]  # the kinds that the status names, at each row


def recording_names() -> list[str]:
    """Name each recording with truth, its outages, and those again with each extra YAML file."""
    names = []
    for truth in [*sorted(DATASETS.glob("*/truth.tum")), *sorted(DATASETS.glob("*/*/truth.tum"))]:
        name = truth.parent.relative_to(DATASETS).as_posix()
        names.append(name)
        if (truth.parent / "bag_outages").exists():
            name += "/outages"
            names.append(name)
        extras = sorted(path.stem for path in truth.parent.glob("*.yaml"))
        names += [f"{name}+{extra}" for extra in extras if extra != "params"]
    return names


def overridden(parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply overrides. None removes a key, and the keys of an absent source are left out."""
    values = {**parameters, **overrides}
    if "initial_pose" in parameters and parameters.get("world_frame") == "odom":
        values["initial_pose"] = parameters["initial_pose"]  # nothing else ties it to the truth
    return {
        key: value
        for key, value in values.items()
        if value is not None and not ((of := _SOURCE_KEY.fullmatch(key)) and not values.get(of[1]))
    }


def _folder(name: str) -> Path:
    if name.startswith("bag/"):
        raise InputError(f"{name} runs only by the command line")
    if field.is_case(name):
        return field.folder(name)
    return DATASETS / name.partition("+")[0].removesuffix("/outages")


def is_robot(name: str) -> bool:
    """Whether a run is generated."""
    return name.partition("/")[0] in POPULATIONS


def robot_of(name: str) -> fleet.Robot | wheeled.Robot:
    """Return the robot of a generated run, or the one that a twin is made from."""
    population, seed, *_ = name.split("/")
    if population == "wheeled":
        return wheeled.draw(int(seed))
    if population == "equipped":
        return equipped.draw(int(seed))
    robot = fleet.draw(int(seed))
    if population == "drivers":
        return quirks.with_quirk(robot)
    return robot if population == "sound" else fleet.with_fault(robot)


def parameters_of(name: str, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return a run's flat parameters."""
    if is_robot(name):
        values = robot_of(name).parameters
    else:
        stems = ["params", *name.split("+")[1:]]
        values = read_parameters([_folder(name) / f"{stem}.yaml" for stem in stems])
    return overridden(values, overrides or {})


def load(name: str, overrides: Mapping[str, Any] | None = None) -> Run:
    """Return a run's settings, inputs and truth. Raises InputError if its keys are refused."""
    if name.startswith(("sound/", "fleet/", "drivers/", "equipped/")):
        return _generate(name, overrides or {})
    parameters = parameters_of(name, overrides)
    settings, _ = build_settings(parameters)
    decoding = sorted(item for item in parameters.items() if _DECODING_KEY.fullmatch(item[0]))
    if is_robot(name):
        key = cache.digest(name, decoding, cache.code(_PACKAGE / "sim", _PACKAGE / "messages"))
        make = functools.partial(_simulate, int(name.removeprefix("wheeled/")), parameters)
    else:
        bag = _folder(name) / ("bag_outages" if "/outages" in name else "bag")
        files = [bag.parent / "truth.tum", *sorted(bag.iterdir())]
        stats = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
        readers = [cache.functions(_PACKAGE / "localization", f) for f in ("reader", "reader_of")]
        key = cache.digest(stats, decoding, readers, cache.code(*_DECODERS))
        make = functools.partial(_decode, bag, settings)
    data = cache.pickled(cache.digest(key, cache.code(Path(__file__))), make)
    transforms, inputs, truth = pickle.loads(data)
    ends_s = None
    if "/outages" in name:
        ends_s = np.loadtxt(_folder(name) / "outages.txt", ndmin=2)[:, 1]
    return Run(name, parameters, settings, transforms, inputs, cache.digest(data), truth, ends_s)


def _generate(name: str, overrides: Mapping[str, Any]) -> Run:
    robot, law = robot_of(name), name.split("/")[2:]
    drive = twins.twin(robot, *law) if law else twins.drive_of(robot)
    parameters = overridden(drive.parameters, overrides)
    inputs = [entry for entry in drive.inputs if entry[0] in parameters]
    key = cache.digest(name, cache.code(_PACKAGE / "sim", Path(twins.__file__)))
    settings, transforms = build_settings(parameters)[0], drive.static_transforms
    return Run(name, parameters, settings, transforms, inputs, key, drive.truth, None, drive.change)


def _decode(path: Path, settings: Settings) -> tuple[list[Transform], list[Input], Array]:
    with Bag(path) as bag:
        feed = Feed(bag, settings)
        return feed.static_transforms, list(feed.inputs()), np.loadtxt(path.parent / "truth.tum")


def _simulate(seed: int, sources: Mapping[str, Any]) -> tuple[list[Transform], list[Input], Array]:
    scenario = wheeled.draw(seed).scenario
    inputs = [entry for entry in simulate(scenario, seed) if entry[0] in sources]
    times_ns = scenario.start_ns + np.arange(0, round(scenario.duration_s * 1e9), _TRUTH_STEP_NS)
    true = scenario.truth(times_ns)
    truth = np.column_stack([times_ns / 1e9, true.position_m, true.orientation])
    return scenario.static_transforms(), inputs, truth


def execute(
    run: Run | str,
    unscented: bool = False,
    smooth: bool = False,
    watch: Callable[[Engine], object] = lambda engine: None,
) -> Result:
    """Replay a run in this process, as `kf_estimation replay` does but for the files.

    `watch` is shown the estimator before each row.
    """
    run = load(run) if isinstance(run, str) else run
    records, events, estimates, corrections, statuses = [], [], [], [], []
    driver = Driver(run.settings, unscented, smooth, records.append, events.append)
    engine = driver.estimator

    def add_row(time_ns: int) -> None:
        watch(engine)
        if (estimate := engine.estimate(time_ns)) is not None:
            estimates.append(estimate)
            statuses.append(engine.status(time_ns, estimate.pose_covariance))
            position_m, orientation = engine.map_to_odom()
            corrections.append((*position_m, *orientation))
            if smooth:
                engine.mark(time_ns)

    driver.run(run.static_transforms, run.inputs, add_row)
    states = np.reshape(
        [(*e.position_m, *e.linear_mps, *e.angular_radps, *e.orientation) for e in estimates],
        (-1, 13),
    )
    angles = Rotation.from_quat(states[:, 9:]).as_euler("xyz") if estimates else states[:, :3]
    rows = as_rows(
        [estimate.time_ns / 1e9 for estimate in estimates],
        np.hstack([states[:, :3], angles, states[:, 3:9]]),
        [estimate.pose_covariance for estimate in estimates],
        [(status.bound_m, status.level) for status in statuses],
    )
    smoothed = None
    if smooth:
        smoothed = rows.copy()
        positions_m = np.reshape([pose[:3] for _, pose in engine.smoothed()], (-1, 3))
        smoothed["x"], smoothed["y"], smoothed["z"] = positions_m.T
    odom = None
    if run.settings.world_id == run.settings.odom_id:
        odom = np.hstack([states[:, :3], states[:, 9:]])
    elif run.settings.publish_odom_tf and estimates:
        back = Rotation.from_quat(np.array(corrections)[:, 3:]).inv()
        position_m = back.apply(states[:, :3] - np.array(corrections)[:, :3])
        odom = np.hstack([position_m, (back * Rotation.from_quat(states[:, 9:])).as_quat()])
    concerns = [{concern.kind for concern in status.concerns} for status in statuses]
    return Result(rows, records, events, engine, smoothed, odom, concerns)
