"""The cache of compiled code never runs old code, and is never needed."""

import os
import subprocess
import sys

from support import TWO_SOURCES, design, star

from psdesign.design.direct import precompile

CALLEE = "from psdesign.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = (
    "from callee import inner\nfrom psdesign.jit import kernel\n"
    "@kernel\ndef outer():\n    return 10 * inner()\n"
)
SHOW = "import caller; print(caller.outer(), sum(caller.outer.stats.cache_hits.values()))"


def run(folder, **environment):
    """What the kernel gives, and whether it came from the cache."""
    line = [sys.executable, "-B", "-c", SHOW]
    done = subprocess.run(line, cwd=folder, env=os.environ | environment, capture_output=True)
    assert not done.stderr
    return [int(word) for word in done.stdout.split()]


def test_a_kernel_is_compiled_again_when_its_callee_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [run(tmp_path), run(tmp_path)] == [[10, 0], [10, 1]]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run(tmp_path) == [20, 0]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    blocked = tmp_path / "__pycache__"
    blocked.write_text("A file, so that not even root can make a folder here.")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(tmp_path, **homes) == run(tmp_path, **homes) == [10, 0]


def test_a_second_process_is_started_only_while_the_kernels_are_not_cached(tmp_path, monkeypatch):
    design(tmp_path, star(TWO_SOURCES), flow_step=0.25, method="exact")
    monkeypatch.setattr(precompile, "_started", [])
    design(tmp_path, star(TWO_SOURCES), flow_step=0.25, method="exact", jobs=2)
    assert not precompile._started
    monkeypatch.setattr(precompile, "is_uncached", lambda _: True)
    design(tmp_path, star(TWO_SOURCES), flow_step=0.25, method="exact", jobs=2)
    assert [process.wait() for process in precompile._started] == [0]
