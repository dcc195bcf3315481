"""report.html: one file that opens offline, with findings first and plots after."""

from kf_estimation.offline.report.sections import write_report

__all__ = ["write_report"]
