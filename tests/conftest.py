import fcntl
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
# The arrays are small, and spinning threads would only starve the other workers.
os.environ.setdefault("OMP_NUM_THREADS", "1")

MAIN = "from minn_bms.cli import main\nraise SystemExit(main())"
MAKERS = ("test_report.py", "test_other_cells.py")
USERS = ("test_identified_model.py", "test_guide.py")


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """A temporary folder of this test run, the same for all xdist workers."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session", autouse=True)
def _build_cache(run_folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MINN_BMS_CACHE", str(run_folder / "build-cache"))
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs other people's data in ../shared, which a clone does not have")
    return folder


def pytest_collection_modifyitems(items):
    """The slow shared commands start first, and other users come last, so that no worker waits."""

    def place(item):
        if item.path.name in MAKERS:
            return -1
        return int(item.path.name in USERS)

    items.sort(key=place)


def _run_once(run_folder, name, *arguments, setup=""):
    """Runs a slow command for all workers together, and returns what it printed."""
    printed = run_folder / f"{name}.txt"
    with (run_folder / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not printed.exists():
            command = [sys.executable, "-c", f"{setup}\n{MAIN}", name, *arguments]
            done = subprocess.run(command, cwd=run_folder, capture_output=True, text=True)
            printed.write_text(json.dumps([done.returncode, done.stdout, done.stderr]))
    done = subprocess.CompletedProcess(name, *json.loads(printed.read_text()))
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="session")
def demo_output(_build_cache, run_folder):
    return _run_once(run_folder, "demo").stdout


@pytest.fixture(scope="session")
def demo_folder(demo_output, run_folder):
    """What `minn-bms demo` writes. Its model.json is the identified model of every test."""
    return run_folder / "demo"


@pytest.fixture(scope="session")
def example_training(_build_cache, run_folder):
    """The model file that `train` makes of the example cell, and the finished command."""
    cell, path = Path(__file__).parents[1] / "examples/cell.bpx.json", run_folder / "example.json"
    # A slow test in test_sizes.py trains at full effort.
    quickly = "from minn_bms.training import recipe\nrecipe.THOROUGH = recipe.QUICK"
    return path, _run_once(run_folder, "train", "--cell", cell, "--out", path, setup=quickly)
