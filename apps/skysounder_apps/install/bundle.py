"""The bundle: our two packages and PyYAML's pure-Python part, as one executable zip file."""

import importlib.metadata
import io
import zipfile
from pathlib import Path

import yaml

import skysounder
from skysounder.errors import InputError
from skysounder.writing import to_json, write_atomically

FORMAT = "skysounder-bundle/1"
MANIFEST = "bundle.json"
_SHEBANG = b"#!/usr/bin/env python3\n"


def write_bundle(path: Path) -> dict[str, str]:
    """Write the bundle, replacing only an earlier one, and return its manifest."""
    apps = Path(__file__).resolve().parent.parent
    if not apps.is_dir():
        raise InputError(
            "a bundle cannot write a bundle; copy the file, or run this where SkySounder is installed"
        )
    if path.exists() and not _is_bundle(path):
        raise InputError(f"{path}: exists and is not a bundle; give another name to --out")
    manifest = {"format": FORMAT, "skysounder": skysounder.__version__, "pyyaml": yaml.__version__}
    members = {
        "__main__.py": (apps / "bundle_main.py").read_bytes(),
        MANIFEST: to_json(manifest).encode(),
        **_licences(),
    }
    for package in (Path(skysounder.__file__).parent, apps, Path(yaml.__file__).parent):
        for file in package.rglob("*.py"):
            members[file.relative_to(package.parent).as_posix()] = file.read_bytes()
    content = io.BytesIO()
    content.write(_SHEBANG)
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in sorted(members.items()):
            # A ZipInfo has a fixed date, so the same sources give the same file.
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())
    path.chmod(0o755)
    return manifest


def _is_bundle(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _licences() -> dict[str, bytes]:
    """The licence texts that must travel with a copy, from wherever the installer put them."""
    found = {}
    for name in ("gr-skysounder", "PyYAML"):
        try:
            files = [Path(str(file.locate())) for file in importlib.metadata.files(name) or []]
        except importlib.metadata.PackageNotFoundError:
            files = []
        debian = [Path("/usr/share/doc/python3-yaml/copyright")] if name == "PyYAML" else []
        for file in [*debian, *(file for file in files if file.name == "LICENSE")]:
            if file.is_file():
                found[f"licenses/{name}.txt"] = file.read_bytes()
    return found
