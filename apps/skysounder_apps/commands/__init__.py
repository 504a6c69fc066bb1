"""One module or folder per command, imported only when that command runs.

A module's docstring is its ``--help`` text and ends with an example. It defines ``add_arguments(parser)``
and ``run(args) -> int``. Every command gets ``--json`` from the command line itself, and
``args.heard``: the cautions that have arisen so far, each of which has been shown already.
"""

COMMANDS = {
    "Start": {
        "demo": "run the sounder on simulated input and write the reports",
        "doctor": "check this installation",
        "companion": "open GNU Radio Companion with our blocks",
    },
    "In the field": {
        "calibrate": "measure the rig on the bench and write a calibration file",
        "preflight": "GO or NO-GO before take-off",
        "transmit": "send the CW tone",
        "capture": "record and measure the tone, from a radio or a recording",
        "repair": "renew the hashes of a recording that was cut off",
        "bundle": "write one file that runs on the radio",
    },
    "Afterwards": {
        "analyze": "RSS, K-factor, XPD and correlation of recordings",
        "log": "read a flight log and list its hovers",
        "campaign": "join recordings to flight logs: tables and figures per hover",
        "chamber": "body loss, XPD and effective pattern from azimuth sweeps",
        "simulate": "write a recording or a whole campaign with known truth",
    },
    "60 GHz models": {
        "pathloss": "fit path-loss models to beam sweeps or a table",
        "hover-loss": "loss of a narrow beam from a hovering drone",
        "outage": "outage under pointing jitter, and the best array size",
        "select": "choose a beam pair from a sweep",
    },
    "Closed loop": {
        "controller": "sweep, select and fix beams, following the flowgraph",
        "monitor": "live terminal view from the bridge",
        "keys": "make CURVE keys for a bridge that leaves this machine",
    },
}
