"""The package as users get it: from a wheel, and from a git URL."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from places import ROOT

FOLDERS = ("minn_bms", "export", "runtime", "firmware_sim")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")


def run(*command, cwd, env=None):
    # Inside a git hook these would point git at the real repository.
    env = {k: v for k, v in os.environ.items() if not k.startswith("GIT_")} | (env or {})
    finished = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    names = run("git", "ls-files", "-z", cwd=ROOT).split("\0")
    return [Path(name) for name in names if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def shipped(tracked):
    """Where each tracked file of the four folders belongs once installed."""
    return [
        path if path.parts[0] == "minn_bms" else "minn_bms" / path
        for path in tracked
        if path.parts[0] in FOLDERS
    ]


@pytest.fixture(scope="module")
def checkout(tracked, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for path in tracked:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, folder / path)
    settings = {"GIT_CONFIG_GLOBAL": os.devnull}
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for command in (["init"], ["add", "--force", "."], [*author, "commit", "-m", "Copy"]):
        run("git", *command, cwd=folder, env=settings)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git URL"])
def installed(request, checkout, tmp_path_factory):
    work = tmp_path_factory.mktemp("install")
    if request.param == "wheel":
        # By way of the source distribution, which must therefore be complete too.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", work, checkout, cwd=work)
        (source,) = work.glob("*.whl")
    else:
        source = f"git+{checkout.as_uri()}"
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", work / "site", source, cwd=work)
    return work / "site"


def python_with(installed, code, cwd):
    # -S keeps an editable install from supplying what the package lacks.
    path = os.pathsep.join([str(installed), *site.getsitepackages()])
    return run(sys.executable, "-S", "-c", code, cwd=cwd, env={"PYTHONPATH": path})


def test_the_only_top_level_package_is_minn_bms(installed):
    names = {path.name for path in installed.iterdir() if path.suffix != ".dist-info"}
    assert names - {"bin"} == {"minn_bms"}


def test_every_tracked_file_is_shipped(installed, shipped):
    assert Path("minn_bms/py.typed") in shipped
    assert [path for path in shipped if not (installed / path).is_file()] == []


@pytest.mark.parametrize("inside", [True, False], ids=["inside the checkout", "outside it"])
def test_every_subpackage_imports(installed, shipped, checkout, tmp_path, inside):
    # A user's own modules must not be mistaken for ours.
    for name in FOLDERS[1:]:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported the wrong module')")
    packages = [".".join(path.parent.parts) for path in shipped if path.name == "__init__.py"]
    assert {f"minn_bms.{name}" for name in FOLDERS[1:]} <= set(packages)

    code = (
        f"import importlib\nfor name in {packages}: print(importlib.import_module(name).__file__)"
    )
    files = python_with(installed, code, checkout if inside else tmp_path).splitlines()

    assert len(files) == len(packages)
    assert all(Path(file).is_relative_to(checkout if inside else installed) for file in files)


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_it_simulates_and_exports_outside_the_checkout(installed, tmp_path, monkeypatch):
    # With an empty cache, the C is built from the installed files.
    monkeypatch.setenv("MINN_BMS_CACHE", str(tmp_path / "cache"))
    (tmp_path / "log.csv").write_text("Time [s],Current [A]\n0,0\n10,5\n")
    code = (
        "from minn_bms.cli import main\n"
        "assert main(['simulate', 'log.csv', '--out', 'run.csv']) == 0\n"
        "assert main(['export', '--out', 'out']) == 0"
    )
    python_with(installed, code, tmp_path)
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 12
    assert (tmp_path / "out" / "c" / "CMakeLists.txt").is_file()
    assert list((tmp_path / "out" / "onnx").glob("*.onnx"))
