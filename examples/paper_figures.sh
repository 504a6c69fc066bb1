#!/usr/bin/env bash
# The results of the outage and hover papers that need no private data, each in a folder under $1 (papers).
# docs/mmwave-methods.md cites the papers, and says which settings we had to infer.
set -euo pipefail
out=${1:-papers}
outage() { skysounder outage --draws "${DRAWS:-1e6}" --out "$out/$1" "${@:2}" >/dev/null; }
hover() { skysounder hover-loss --out "$out/$1" "${@:2}" >/dev/null; }

# Linear arrays. The paper's "SNR" is 18 dB above --snr-db.
outage linear-distribution --link u2u --elements 11 --sigma-mrad 20 --snr-db 0 --compare
outage linear-snr --link u2u --sigma-mrad 20 --sweep snr -13 17 11 --sweep size 4 16 4 --compare
outage linear-jitter --link u2u --snr-db 2 --sweep size 2 24 --sweep jitter 10 30
outage linear-offset --link u2u --snr-db 2 --sigma-mrad 10 --sweep size 2 24 --sweep offset 5 20 4
outage relay-snr --link u2u2u --sigma-mrad 20 --sweep snr -13 17 7 --sweep size 4 16 --compare
outage relay-jitter --link u2u2u --snr-db 2 --sweep size 4 22 10 --sweep jitter 10 30
outage ground-relay-snr --link g2u2g --sigma-mrad 20 --sweep snr -13 17 7 --sweep size 4 16 --compare

# Square arrays, with the offsets and the distance that the paper's table implies.
square=(--offset-deg 1 --distance-m 1057)
outage square-power --link a2a "${square[@]}" --sigma-deg 2 --sweep power 0 30 7 --sweep size 4 16 --compare
outage square-distance --link a2a --offset-deg 1 --sigma-deg 2 --power-dbm 15 --sweep size 2 18 --sweep distance 1000 3000
outage square-jitter --link a2a "${square[@]}" --sweep size 2 18 --sweep jitter 1 3
outage square-pair-3-2 --link a2a "${square[@]}" --sigma-deg 3 2 --elements best
outage square-pair-4-1.5 --link a2a "${square[@]}" --sigma-deg 4 1.5 --elements best
outage square-g2a --link g2a --elements 18 8 --offset-deg 1 --power-dbm 14 --sweep distance 500 4000 15 --sweep jitter 2 4 2
outage square-a2a --link a2a --elements 8 --offset-deg 1 --power-dbm 14 --sweep distance 500 4000 15 --sweep jitter 2 4 2

# Hovering at 60 GHz. The paper's measured patterns and losses are not public.
hover hover-gps --hover gps --distance-m 6 --snr-db 18
hover hover-rtk --hover rtk --distance-m 6 --snr-db 18
hover hover-displacement --hover gps --beams-deg 0 0 --sweep displacement 0 1.5 16 --sweep distance 6 20 2
hover hover-beamwidth --hover gps --beams-deg 0 0 --sweep distance 3 30 10 --sweep beamwidth 2.8 8.5 2
hover hover-misalignment --hover gps --distance-m 6 --beams-deg 0 0 --sweep offset -14 14
