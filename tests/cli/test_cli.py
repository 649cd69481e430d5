import json
import subprocess
import sys
from pathlib import Path

import pytest

import minn_bms
from minn_bms import read_log, simulate
from minn_bms.cli import main
from minn_bms.models.model import SHIPPED_MODEL

HEADER = "Time [s],Current [A]\n"
LOG = HEADER + "0,0\n10,5\n20,-2\n"
SIMULATE = "simulate log.csv --out run.csv"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refusal(capfd):
    def message_of(command):
        """The one message of a command that must fail and touch no file."""
        Path("run.csv").write_text("an older result")
        before = files()
        assert main(command.split()) == 2
        printed = capfd.readouterr()
        (message,) = printed.err.splitlines()
        assert message.startswith("minn-bms: error: ")
        assert (printed.out, files()) == ("", before)
        return message

    return message_of


def test_the_program_exits_with_2_and_no_traceback():
    done = python("-m", "minn_bms", "simulate", "absent.csv", "--out", "run.csv")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize("command", ["", "demo", "train", "export", "simulate", "profile"])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*command.split(), "--help"])
    assert capsys.readouterr().out.startswith(f"usage: minn-bms {command}")


def test_version():
    assert python("-m", "minn_bms", "--version").stdout == f"minn-bms {minn_bms.__version__}\n"


def test_simulate_writes_what_the_library_returns(capsys):
    options = "--soc 0.6 --temperature 10 --dt 0.5 --backend onnx --flux uniform --plot run.png"
    assert main(f"{SIMULATE} {options}".split()) == 0
    result = simulate(
        "log.csv", soc=0.6, temperature_C=10, dt_s=0.5, backend="onnx", flux="uniform"
    )
    result.write_csv("expected.csv")
    text = Path("run.csv").read_text()
    assert text == Path("expected.csv").read_text()
    assert text.startswith(
        "Time [s],Current [A],Temperature [degC],Voltage [V],SOC,Plating potential [V],Status\n"
    )
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert "Wrote run.csv: 41 rows" in capsys.readouterr().err


def test_a_crossed_limit_warns_and_the_run_goes_on(capsys):
    assert main(f"{SIMULATE} --soc 0".split()) == 0
    assert "warning: VOLTAGE_LOW" in capsys.readouterr().err
    assert len(read_log("run.csv")) == 21


def test_export(capsys):
    assert main(["export", "--out", "out", "--prefix", "cell", "--dt", "0.5"]) == 0
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert (manifest["prefix"], manifest["dt_s"]) == ("cell", 0.5)
    assert "c/cell.h" in manifest["sha256"]
    assert all(Path("out", name).is_file() for name in manifest["sha256"])
    printed = capsys.readouterr()
    assert "c/cell.h" in printed.out
    assert "The model is the shipped one" in printed.err


def test_profile_prints_a_table(capsys):
    assert main(["profile"]) == 0
    printed = capsys.readouterr()
    assert "median" in printed.out
    assert "The model is the shipped one" in printed.err


def test_json_is_one_object_and_nothing_else():
    done = python("-m", "minn_bms", "profile", "--target", "host", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout).keys() >= {"step_us_median", "step_us_p99", "step_us_max"}


@pytest.mark.parametrize("command", [SIMULATE, "export --out out", "profile --json"])
@pytest.mark.parametrize("cause", ["truncated", "newer"])
def test_an_unusable_model_file_is_refused(command, cause, refusal):
    text = SHIPPED_MODEL.read_text()
    newer = json.dumps(json.loads(text) | {"version": 999})
    Path("model.json").write_text(newer if cause == "newer" else text[: len(text) // 2])
    message = refusal(f"{command} --model model.json")
    assert "model.json" in message
    assert cause in message


@pytest.mark.parametrize(
    ("text", "words"),
    [("", ["empty"]), (HEADER, ["rows"]), (HEADER + "0,0\n1,five\n2,5\n", ["line 3", "five"])],
    ids=["empty", "only titles", "text for a number"],
)
def test_an_unusable_log_is_refused(text, words, refusal):
    Path("log.csv").write_text(text)
    message = refusal(SIMULATE)
    assert all(word in message for word in ["log.csv", *words]), message


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{SIMULATE} --soc 90", ["--soc", "give 0.9"]),
        (f"{SIMULATE} --dt 1s", ["--dt", "not a number"]),
        (f"{SIMULATE} --plot log.csv/run.png", ["log.csv/run.png"]),
        ("simulate absent.csv --out run.csv", ["absent.csv"]),
        ("simulate log.csv", ["--out"]),
        ("simulate log.csv --out log.csv", ["--out", "overwrite"]),
        ("simulate log.csv --out ./log.csv", ["--out", "overwrite"]),
        # Not even root can write below a file.
        ("simulate log.csv --out run.csv/new.csv", ["run.csv/new.csv"]),
        ("train --out run.csv/model.json", ["run.csv/model.json"]),
        ("export --out run.csv", ["run.csv"]),
        ("demo --out run.csv", ["run.csv"]),
        ("train --out run.csv --seed -1", ["seed"]),
        ("train --out run.csv --cell lg-m5", ["lg-m5"]),
        ("profile --target hots", ["'host'"]),
        ("", ["COMMAND"]),
    ],
)
def test_bad_options_are_refused(command, words, refusal):
    message = refusal(command)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "log", [LOG, "Time [s],Current [A],Voltage [V]\n0,5,3.7\n9,5,3.6\n"], ids=["plain", "loaded"]
)
def test_a_warm_simulate_loads_no_large_library(log):
    Path("log.csv").write_text(log)
    assert main(SIMULATE.split()) == 0
    done = python(
        "-c",
        "import sys\nfrom minn_bms.cli import main\n"
        f"status = main({SIMULATE.split()})\n"
        "print(status, sorted(sys.modules.keys() & {'torch', 'casadi', 'scipy', 'matplotlib'}))",
    )
    assert done.stdout == "0 []\n", done.stderr
