#!/usr/bin/env bash
# Run the estimators' tests on Python 3.10 and NumPy 1.22, as on an E312. SciPy is there as the tests' reference.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

tool=$(command -v micromamba || command -v mamba || command -v conda)
"$tool" create --yes --quiet --prefix "$scratch/env" --override-channels --channel conda-forge python=3.10 pip
python=$scratch/env/bin/python
"$python" -m pip install --quiet 'numpy==1.22.*' 'scipy==1.10.*' hypothesis pytest pytest-timeout pyyaml
PYTHONPATH=oot_blocks:apps "$python" -m pytest -q -p no:cacheprovider tests/dsp tests/wideband/test_estimator.py \
    -m "not gnuradio" -k "not numba and not both_kernels"
