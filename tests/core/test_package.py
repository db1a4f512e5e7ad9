import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import growfrag as gf

SOURCE = Path(gf.__file__).parent


def test_type_checkers_see_exactly_the_public_names():
    tree = ast.parse((SOURCE / "__init__.py").read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == set(gf.__all__)
    assert all(getattr(gf, name).__doc__ for name in gf.__all__)


def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    # A file in the place of each cache folder stops even a user whom permissions do not.
    copy = shutil.copytree(SOURCE, tmp_path / "growfrag", ignore=shutil.ignore_patterns("__pycache__"))
    for marker in copy.rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    blocked = str(copy / "__pycache__" / "cache")
    program = (
        "import growfrag as gf; from growfrag._scheme.transition import _iterate\n"
        "print(gf.FiniteVolume(gf.Model(hazard='x'), 10, 0.1).invariant().iterations > 0, _iterate.stats.cache_path)"
    )
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["True", "None"], done.stderr
