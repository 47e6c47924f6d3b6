"""The results folder that commands write: series.csv, summary.json, tables, and the inputs as run."""

from adapters.outputs.files import write_json, write_table
from adapters.outputs.folder import AS_RUN, ResultsFolder
from adapters.outputs.series import Outputs, Series

__all__ = ["AS_RUN", "Outputs", "ResultsFolder", "Series", "write_json", "write_table"]
