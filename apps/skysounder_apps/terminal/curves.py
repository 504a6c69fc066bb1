"""The table of ``--sweep`` for people."""

from collections.abc import Mapping, Sequence

from skysounder.studies.curves import Columns, ParameterSweep
from skysounder_apps.terminal import TextTable

COLUMN_LABELS = {
    "power_dbm": "power (dBm)",
    "snr_db": "SNR (dB)",
    "distance_m": "distance (m)",
    "sigma_mrad": "jitter (mrad)",
    "sigma_deg": "jitter (deg)",
    "offset_mrad": "offset (mrad)",
    "offset_deg": "offset (deg)",
    "elements": "elements",
    "threshold_db": "threshold (dB)",
    "m": "Nakagami m",
    "max_displacement_m": "largest displacement (m)",
    "beamwidth_deg": "beamwidth (deg)",
}


def curve_table(
    sweeps: Sequence[ParameterSweep],
    columns: Columns,
    shown: Mapping[str, tuple[str, str]],
    labels: Mapping[str, str] = COLUMN_LABELS,
) -> TextTable:
    """``shown`` has the heading and the format of each result, of which those that exist are given."""
    formats = {sweep.column: (labels[sweep.column], "g") for sweep in sweeps} | {
        name: how for name, how in shown.items() if name in columns
    }
    cells = ([format(value, style) for value in columns[name]] for name, (_, style) in formats.items())
    return TextTable([heading for heading, _ in formats.values()], list(map(list, zip(*cells, strict=True))))
