"""Each run is a new process, since that is when code comes from the disk."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesdemo

KERNEL = """
from bayesdemo.core.caches import compiled
from filters.steps import step

@compiled
def forward(level):
    return step(level)
"""
STEPS = """
from bayesdemo.core.caches import compiled
from filters import constants

@compiled(inline="never")
def step(level):
    return level * constants.NOISE
"""


def python(program, **arguments):
    done = subprocess.run([sys.executable, "-B", "-c", program], capture_output=True, text=True, **arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_code_from_the_disk_is_used_until_a_file_that_it_depends_on_changes(tmp_path):
    package = tmp_path / "filters"
    package.mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "steps": STEPS, "constants": "NOISE = 2"}.items():
        (package / f"{name}.py").write_text(text)
    program = "from filters.kernel import forward; print(forward(10), len(forward.stats.cache_hits))"
    assert python(program, cwd=tmp_path) == ["20", "0"]
    (package / "unrelated.py").write_text("NOISE = 3")
    assert python(program, cwd=tmp_path) == ["20", "1"]
    (package / "constants.py").write_text("NOISE = 4")
    assert python(program, cwd=tmp_path) == ["40", "0"]


@pytest.fixture
def homeless(tmp_path):
    """An environment whose home cannot be written even by root, for it is a file."""
    (tmp_path / "home").touch()
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("XDG", "NUMBA", "PYTENSOR", "MPL"))
    }
    return kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}


CHOSEN = (
    "import os; from bayesdemo.core.caches import choose_folders; choose_folders(); "
    "print(os.environ.get('NUMBA_CACHE_DIR'), os.environ.get('PYTENSOR_FLAGS'))"
)
posix = pytest.mark.skipif(sys.platform == "win32", reason="about POSIX owners and modes")


@posix
def test_without_a_home_the_caches_go_to_one_private_folder(homeless, tmp_path):
    folder = Path(python(CHOSEN, env=homeless)[0]).parent
    assert (folder.parent, folder.stat().st_mode & 0o777) == (tmp_path, 0o700)
    assert python(CHOSEN, env=homeless) == [str(folder / "numba"), f"base_compiledir='{folder / 'pytensor'}'"]


@posix
def test_a_folder_that_others_can_write_is_not_trusted(homeless, tmp_path):
    usual = tmp_path / f"bayesdemo-{os.geteuid()}"
    usual.mkdir()
    usual.chmod(0o777)
    folder = Path(python(CHOSEN, env=homeless)[0]).parent
    assert folder != usual
    assert not folder.exists()


def test_a_writable_home_and_the_users_own_settings_are_left_alone(homeless, tmp_path):
    assert python(CHOSEN, env=homeless | {"HOME": str(tmp_path)}) == ["None", "None"]
    own = {"NUMBA_CACHE_DIR": "mine", "PYTENSOR_FLAGS": "base_compiledir=mine"}
    assert python(CHOSEN, env=homeless | own) == list(own.values())


def test_numba_keeps_nothing_on_disk_under_a_name_of_its_own_choosing():
    keyed_by_source = ("caches.py", "machine_code.py")
    sources = [path for path in Path(bayesdemo.__file__).parent.rglob("*.py") if path.name not in keyed_by_source]
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == []


FIT = """
import sys
import bayesdemo as bd
from bayesdemo.core import compiling

derive = compiling._compile
compiling._compile = lambda *arguments: print("derived") or derive(*arguments)
model = bd.Fertility(priors={"pace": sys.argv[1]})
graph = model.build(model.observe(bd.example("denmark-fertility"))[1])
density = compiling.density_of(graph, "numba", is_ours=True)
print(density.logp_and_gradient(0 * density.start)[0])
"""


def test_a_later_process_goes_straight_to_the_machine_code_with_its_own_priors():
    def run(prior):
        return subprocess.run([sys.executable, "-c", FIT, prior], capture_output=True, text=True, check=True).stdout

    first, second = run("LogNormal(0.02, 0.5)"), run("LogNormal(1, 0.5)")
    assert "derived" not in second
    assert float(second) - float(first.split()[-1]) == pytest.approx(2 * np.log(0.02) ** 2)
