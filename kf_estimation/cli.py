"""The `kf_estimation` command. Each verb's module has add_arguments(parser) and run(args)."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from kf_estimation import __version__, optional
from kf_estimation.errors import InputError, printable_lines
from kf_estimation.offline.files.room import NO_ROOM, out_of_room

# A verb's module in commands/ is imported on demand, so that it needs only its own dependencies.
_VERBS = {
    "init": "write a first parameter file from a bag",
    "replay": "run a bag through the estimator and write a report",
    "check": "find mistakes in a parameter file",
    "tune": "fit noise levels, time offsets and calibration to a bag",
    "calibrate": "find the sensors' mounts and delays, and the wheels' sizes, from one drive",
    "survey": "find where the anchors and landmarks are, from one drive",
    "batch": "compare bags x parameter files x filters",
    "sample": "write a simulated robot's bag, parameters and truth, to try the rest on",
    "compile": "make native code of the estimator, which then takes a third of the CPU",
    "example": "run a classic filtering example",
}
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one verb and return the exit status: 0 done, 2 bad input or usage, 130 interrupted."""
    # The matrices are tiny: more BLAS threads only spin. This must precede the import of NumPy.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        return _run(_without_ros_arguments(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        cause = str(error)
    except ImportError as error:  # `backports` may be there without its zstd
        module = (error.name or "").partition(".")[0]
        if module not in optional.PACKAGES:
            raise
        cause = optional.missing(module, "this command")
    except MemoryError:
        cause = "out of memory: close other programs, or take a stretch with --duration"
    except BrokenPipeError:  # as in `kf_estimation ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        cause = out_of_room(error) if error.errno in NO_ROOM else cause
    except KeyboardInterrupt:
        print("\nkf_estimation: interrupted; nothing half-written was kept", file=sys.stderr)
        return _INTERRUPTED
    print(f"kf_estimation: error: {printable_lines(cause)}", file=sys.stderr)
    return _BAD_INPUT


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="kf_estimation", description="Offline tools for the kf_estimation nodes."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    verbs = parser.add_subparsers(dest="verb", metavar="COMMAND", required=True)
    for verb, purpose in _VERBS.items():
        verb_parser = verbs.add_parser(verb, help=purpose, description=f"{verb}: {purpose}.")
        if arguments[:1] == [verb]:
            module = importlib.import_module(f"kf_estimation.commands.{verb}")
            module.add_arguments(verb_parser)
    args = parser.parse_args(arguments)
    # `timeout` and `ros2 launch` send SIGTERM, and a closed terminal SIGHUP: treat them as Ctrl-C.
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, signal.default_int_handler)
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        return int(module.run(args))
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _without_ros_arguments(argv: Sequence[str]) -> list[str]:
    """Remove each `--ros-args ... [--]`, which launch files append for nodes. This is no node."""
    kept: list[str] = []
    ignored: list[str] = []
    inside = False
    for argument in argv:
        if argument == "--ros-args":
            inside = True
        elif not inside:
            kept.append(argument)
        elif argument == "--":
            inside = False
        else:
            ignored.append(argument)
    if ignored:
        print(
            f"kf_estimation: ignoring --ros-args {' '.join(ignored)}: this tool is not a node, "
            "and takes parameter files as its own arguments",
            file=sys.stderr,
        )
    return kept
