"""Whether psdesign, with its page, installs from wheels alone on other systems.

python scripts/check_wheels.py

It needs uv. pip reads environment markers as for the machine that it runs on, so uv lists what
each target needs, and `pip download --only-binary :all:` then fetches that list.
"""

import subprocess
import sys
from pathlib import Path

from bench_common import header, row, scratch

# uv's name for each system, and pip's.
_TARGETS = {
    "x86_64-pc-windows-msvc": ["win_amd64"],
    "aarch64-apple-darwin": ["macosx_14_0_arm64"],
    "x86_64-manylinux_2_28": [f"manylinux_2_{n}_x86_64" for n in range(17, 29)]
    + ["manylinux2014_x86_64"],
}

if __name__ == "__main__":
    header("system", "Python", "wheels", "EPANET from")
    for target, platforms in _TARGETS.items():
        for python in ("3.11", "3.12", "3.13"):
            with scratch() as folder:
                only = ["--only-binary", ":all:", "--python-version", python, "-q"]
                listing = ["uv", "pip", "compile", "pyproject.toml", "--extra", "app", *only]
                listing += ["--python-platform", target, "-o", str(folder / "needs.txt")]
                fetching = ["pip", "download", "--no-deps", *only, "-r", str(folder / "needs.txt")]
                fetching += ["-d", str(folder), *(f"--platform={each}" for each in platforms)]
                for line in (listing, fetching):
                    root = Path(__file__).parents[1]
                    subprocess.run([sys.executable, "-m", *line], cwd=root, check=True)
                names = [path.name.partition("-")[0] for path in folder.glob("*.whl")]
                row(target, python, len(names), *{"epyt", "owa_epanet"} & set(names))
