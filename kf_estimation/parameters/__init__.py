"""Parameter files in, checked settings out."""

from kf_estimation.parameters.dump import dump_parameters
from kf_estimation.parameters.findings import Finding
from kf_estimation.parameters.load import (
    build_settings,
    explain_files,
    load_settings,
    read_parameters,
    section_name,
)
from kf_estimation.parameters.schema import describe

__all__ = [
    "Finding",
    "build_settings",
    "describe",
    "dump_parameters",
    "explain_files",
    "load_settings",
    "read_parameters",
    "section_name",
]
