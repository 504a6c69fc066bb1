"""Start Companion or its compiler so that they find our blocks, and their flowgraphs can import us."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import skysounder
from skysounder.errors import MissingDependencyError
from skysounder.resources import resource_dir

PROBE_TIMEOUT_S = 120
INSTALL_HINT = "install it with 'apt install gnuradio', or from conda-forge"

_COMPANION = (
    "import sys; from gnuradio.grc.main import main; sys.argv[0] = 'gnuradio-companion'; sys.exit(main())"
)
_COMPILER = "import sys; from gnuradio.grc.compiler import main; sys.argv[0] = 'grcc'; sys.exit(main())"
_USABLE = "import sys, gnuradio.gr, gnuradio.grc; sys.exit(sys.version_info < (3, 10))"
_HAS_GTK = "import gi; gi.require_version('Gtk', '3.0'); gi.require_version('PangoCairo', '1.0')"
_LIST_BLOCKS = """
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
parts = gr.major_version(), gr.api_version(), gr.minor_version()
options = dict(name='doctor', prefs=gr.prefs(), version=gr.version(), version_parts=parts)
try:
    platform = Platform(**options)
except TypeError:  # later releases of 3.10 want the prefix
    platform = Platform(install_prefix=gr.prefix(), **options)
platform.build_library()
import skysounder.blocks
print(*platform.blocks, sep='\\n')
"""


@dataclass(frozen=True)
class Launcher:
    """A Python that has GNU Radio, and the environment variables that make our blocks work in it."""

    python: str
    environment: dict[str, str]

    def command(self, arguments: Sequence[str], *, compiler: bool) -> list[str]:
        """The command line of Companion, or of ``grcc``."""
        return self._command(_COMPILER if compiler else _COMPANION, *arguments)

    def has_gtk(self) -> bool:
        """Whether Companion's window toolkit is there. The compiler works without it."""
        return self._run(_HAS_GTK).returncode == 0

    def block_ids(self) -> set[str]:
        """Every block that Companion's own loader finds."""
        done = self._run(_LIST_BLOCKS)
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or ["it crashed"])[-1]
            raise MissingDependencyError(f"Companion cannot load its blocks: {cause}")
        return set(done.stdout.split())

    def _command(self, code: str, *arguments: str) -> list[str]:
        # With -c the working folder comes first on the path, where a flowgraph named like a module hides it.
        return [self.python, "-c", f"import sys; sys.path[:] = filter(None, sys.path)\n{code}", *arguments]

    def _run(self, code: str) -> subprocess.CompletedProcess[str]:
        command = self._command(code)
        try:
            return subprocess.run(
                command,
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=PROBE_TIMEOUT_S,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return subprocess.CompletedProcess(command, 1, "", str(error))


def find_launcher() -> Launcher:
    """Our own Python if it has GNU Radio. Otherwise, as in a pipx install, the one that Companion uses."""
    for python in dict.fromkeys([sys.executable, *_other_pythons()]):
        if Launcher(python, {})._run(_USABLE).returncode == 0:
            # PATH, because a generated flowgraph starts with `#!/usr/bin/env python3`.
            folders = {"GRC_BLOCKS_PATH": resource_dir("grc"), "PATH": Path(python).parent}
            if python != sys.executable:
                folders["PYTHONPATH"] = _library_alone()
            return Launcher(python, {name: _prepended(name, folder) for name, folder in folders.items()})
    raise MissingDependencyError(f"no Python 3.10 or later here imports GNU Radio Companion; {INSTALL_HINT}")


def _other_pythons() -> list[str]:
    found = []
    for folder in os.get_exec_path():
        if script := shutil.which("gnuradio-companion", path=folder):
            with open(script, "rb") as file:
                first_line = os.fsdecode(file.readline(1024))
            words = first_line[2:].split() if first_line.startswith("#!") else []
            found += [shutil.which(word) for word in words if Path(word).name.startswith("python")]
    return [python for python in [*found, getattr(sys, "_base_executable", None)] if python]


def _library_alone() -> Path:
    """A folder that holds only a link to our library: our site-packages has a NumPy that breaks GNU Radio."""
    library = Path(skysounder.__file__).resolve().parent
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "skysounder" / hashlib.sha256(os.fsencode(library)).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / library.name).is_symlink():
        (folder / library.name).symlink_to(library, target_is_directory=True)
    return folder


def _prepended(variable: str, folder: Path) -> str:
    return os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))
