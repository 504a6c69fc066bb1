#!/usr/bin/env bash
# Install a wheel and a git URL of this checkout as a user would, with an empty home and no extras:
# in a plain venv, and beside Debian's GNU Radio. Each must run demo, analyze and campaign elsewhere.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$root/.venv/bin/python" -m build --wheel --outdir "$scratch/dist" "$root" >/dev/null

check() {
    local source=$1 gnuradio=$2 place flags=()
    echo "install: $(basename "$source"), GNU Radio: $gnuradio"
    place=$(mktemp -d -p "$scratch")
    [ "$gnuradio" = false ] || flags=(--system-site-packages)
    /usr/bin/python3 -m venv "${flags[@]}" "$place/venv"
    "$place/venv/bin/python" -m pip install --quiet "$source"
    mkdir "$place/home"
    (
        cd "$place/home"
        export HOME=$PWD PATH=$place/venv/bin:$PATH
        skysounder demo --out demo --json >demo.json
        skysounder analyze demo/capture.sigmf-collection --out analysis --json >analysis.json
        skysounder campaign demo/flights/campaign.yaml --out again --no-report >/dev/null
        cmp demo/campaign/hovers.csv again/hovers.csv
        python - "$gnuradio" <<'PYTHON'
import json, pathlib, sys

demo, analysis = (json.loads(pathlib.Path(f"{name}.json").read_text()) for name in ("demo", "analysis"))
assert demo["flowgraph"] == json.loads(sys.argv[1]), "the demo took the wrong path"
for summary in (demo["summary"], analysis):
    assert abs(summary["channels"][0]["k_corrected_db"] - demo["truth"]["k_db"]) < 0.5, summary
for page in ("demo/report.html", "demo/campaign/report.html", "demo/survey/report.html", "analysis/report.html"):
    assert "data:image/png" in pathlib.Path(page).read_text(), page
PYTHON
        if [ "$gnuradio" = true ]; then
            flowgraphs=$(python -c 'from skysounder.resources import resource_dir as d; print(d("flowgraphs"))')
            skysounder companion --grcc -- -o . "$flowgraphs/receiver.grc" >/dev/null
            test -s receiver.py
        fi
    )
    rm -rf "$place"
}

for source in "$scratch"/dist/*.whl "git+file://$root"; do
    check "$source" false
    check "$source" true
done
