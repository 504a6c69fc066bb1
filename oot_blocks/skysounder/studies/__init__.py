"""What the commands ``log``, ``chamber``, ``pathloss``, ``hover-loss``, ``outage`` and ``select`` work out.

Each is one call here, with the command's options as its arguments. It returns a `Study`, whose ``document()``
is what the command prints with ``--json``.
"""

from skysounder.studies.chamber import study_chamber
from skysounder.studies.flight_log import study_log
from skysounder.studies.hover_loss import study_hover_loss
from skysounder.studies.outage import study_outage
from skysounder.studies.outage_request import OutageRequest
from skysounder.studies.path_loss import predict_path_loss, study_path_loss
from skysounder.studies.selection import study_selection
from skysounder.studies.study import Study

__all__ = [
    "OutageRequest",
    "Study",
    "predict_path_loss",
    "study_chamber",
    "study_hover_loss",
    "study_log",
    "study_outage",
    "study_path_loss",
    "study_selection",
]
