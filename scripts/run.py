"""Sets psdesign up in .venv, and runs a job there. It needs nothing but Python 3.11 or later.

python scripts/run.py example    design the bundled example, into demo/results
python scripts/run.py app        open the page in a browser, on the folder demo or one that you name
python scripts/run.py test       run the tests; further arguments go to pytest
python scripts/run.py lint       run ruff, mypy and import-linter
python scripts/run.py install    only install what those two need
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PROGRAMS = HOME / ("Scripts" if os.name == "nt" else "bin")
JOBS = {
    "example": [["psdesign", "example", "demo", "--run"]],
    "app": [["psdesign", "serve"]],
    "test": [["pytest", "-n", "2", "--dist", "worksteal"]],
    "install": [],
    "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
}


def call(program: str, *arguments: str, folder: Path = ROOT) -> None:
    if code := subprocess.call([str(PROGRAMS / program), *arguments], cwd=folder):
        sys.exit(code)


def install(job: str) -> None:
    """Install what the job needs, unless that was done for this pyproject.toml."""
    extras = (
        "lint,test" if job in ("lint", "test", "install") else job
    )  # one run of pip serves both
    stamp = HOME / f"{extras}.installed"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing psdesign in {HOME} ...", flush=True)
    if not list(HOME.glob("*.installed")):
        venv.create(HOME, with_pip=True)
    wanted = "." if job == "example" else f".[{extras}]"
    # Python compiles the few modules that it imports sooner than pip compiles them all.
    call("python", "-m", "pip", "install", "-q", "--no-compile", "-e", wanted)
    stamp.write_text(digest)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS or sys.version_info < (3, 11):
        sys.exit(__doc__)
    job, *rest = sys.argv[1:]
    install(job)
    if job == "app" and (not rest or rest[0].startswith("-")):
        rest.insert(0, "demo")
    try:
        for line in JOBS[job]:
            call(*line, *rest, folder=ROOT if job in ("test", "lint") else Path.cwd())
    except KeyboardInterrupt:
        sys.exit(130)
