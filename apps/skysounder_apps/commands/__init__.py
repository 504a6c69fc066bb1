"""One module or folder per command, imported only when that command runs.

A module's docstring is its ``--help`` text and ends with an example. It defines ``add_arguments(parser)``
and ``run(args) -> int``. Every command gets ``--json`` from the command line itself, and
``args.heard``: the cautions that have arisen so far, each of which has been shown already.
"""

COMMANDS = {
    "Start, with no radio": {
        "demo": "measure simulated flights and write their reports",
        "doctor": "check this installation",
        "simulate": "write a recording or a whole flight with known truth",
        "companion": "open GNU Radio Companion with our blocks",
    },
    "In the field, with a USRP, HackRF, Pluto or RTL-SDR": {
        "plan": "mission files, a link budget and a flight card",
        "calibrate": "measure the rig on the bench and write a calibration file",
        "preflight": "GO or NO-GO before take-off",
        "transmit": "send a steady tone, or a wideband sequence for echoes",
        "capture": "record the tone or the sequence, and measure it live",
        "repair": "finish a recording that was cut off, or check a copy",
        "bundle": "write one file that runs on an E312",
    },
    "Afterwards": {
        "analyze": "a tone's strength, fading and polarisation in a recording",
        "multipath": "a sequence's echoes and delay spread in a recording",
        "log": "read a flight log and list its hovers",
        "campaign": "hovering flights: tables and figures for each hover",
        "survey": "moving flights: loss against distance, fading and a radio map",
        "chamber": "the drone's body loss, from sweeps in an anechoic chamber",
        "export": "results for MATLAB, ns-3 or Sionna, a channel to play, or a data set",
    },
    "Path loss and 60 GHz models": {
        "pathloss": "fit path-loss models to beam sweeps or a table",
        "hover-loss": "what hovering costs a narrow beam, and what tracking would gain",
        "outage": "outage under pointing jitter, and the best array size",
        "select": "choose a beam pair from a sweep",
    },
    "Steering beams": {
        "controller": "sweep, choose and track the beams of 60 GHz radios",
        "monitor": "watch a running capture and controller in the terminal",
        "keys": "make keys to encrypt their messages between machines",
    },
}
