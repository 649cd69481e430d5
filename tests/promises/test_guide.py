import re
import shlex
import shutil
from itertools import chain
from pathlib import Path

import pytest
from places import ROOT

from minn_bms import Model, read_log
from minn_bms.cli import main
from minn_bms.fitting import correction
from minn_bms.identification import identify as pipeline
from minn_bms.running.accuracy import rms

FROM_LOGS, FROM_PARAMETERS = (ROOT / "docs/guide.md").read_text("utf-8").split("## If you have")


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def commands(text):
    """The arguments of each, with wildcards expanded as by a shell."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")
    for line in blocks.splitlines():
        words = (sorted(Path().glob(w)) if "*" in w else [w] for w in shlex.split(line)[1:])
        yield list(map(str, chain(*words)))


def test_the_guide_leads_from_logs_to_firmware_that_follows_them(
    tmp_path, monkeypatch, demo_folder
):
    # The demo identifies the same cell at full effort, so the later steps take its model.
    monkeypatch.setattr(pipeline, "adapt", lambda model, *_: model)
    monkeypatch.setattr(pipeline, "_ROUGH_ROUNDS", (2,))
    monkeypatch.setattr(pipeline, "_FINE_ROUNDS", (2,))
    monkeypatch.setattr(correction, "ITERATIONS", 50)
    for command in commands(FROM_LOGS):
        assert main(command) == 0
        if command[0] == "identify":
            assert len(Model.load("cell.json").provenance["logs"]) == 4
            shutil.copy(demo_folder / "model.json", "cell.json")
    names = [command[0] for command in commands(FROM_LOGS)]
    assert names == ["inspect", "identify", "estimate", "charge", "export", "firmware", "profile"]
    measured = read_log(tmp_path / "examples/logs/charge-25C.csv")
    shown_V = read_log(tmp_path / "run.csv").voltage_V[measured.time_s.astype(int)]
    assert rms(shown_V - measured.voltage_V) < 5e-3
    assert (tmp_path / "bundle/c/minn.h").is_file()
    assert (tmp_path / "cell.html").is_file()


def test_the_guide_fits_a_cell_from_its_parameters(tmp_path, example_training):
    train, fit = commands(FROM_PARAMETERS)
    assert train[:-1] == ["train", "--cell", "examples/cell.bpx.json", "--out"]
    shutil.copy(example_training[0], train[-1])
    assert main(fit) == 0
    (error,) = Model.load(tmp_path / "fitted.json").provenance["fits"][0]["logs"]
    assert error["before_V"] > 0.02
    assert error["after_V"] < 2e-3
