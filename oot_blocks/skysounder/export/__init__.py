"""Hands a run's results on: to MATLAB, to simulators and to other people."""

from skysounder.export.run import Export, export_dataset, export_results

__all__ = ["Export", "export_dataset", "export_results"]
