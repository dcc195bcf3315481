"""Parameter files in, checked settings out."""

from kf_estimation.localization.configuration.load import (
    build_settings,
    dump_parameters,
    explain_files,
    load_settings,
    read_parameters,
    section_name,
)
from kf_estimation.localization.configuration.schema import describe

__all__ = [
    "build_settings",
    "describe",
    "dump_parameters",
    "explain_files",
    "load_settings",
    "read_parameters",
    "section_name",
]
