"""The C, ONNX and torch back ends over every reference trace. Torch takes minutes for these."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from minn_bms import read_log, simulate
from minn_bms.running.accuracy import rms

TRACES = sorted((Path(__file__).parents[1] / "tests/reference").glob("m50-*.csv"))


def spread_mV(log, soc):
    """The largest RMS difference between two back ends, in voltage or plating potential."""
    runs = [simulate(log, soc=soc, backend=name) for name in ("c", "onnx", "torch")]
    differences_V = [
        rms(getattr(one, name) - getattr(other, name))
        for one, other in combinations(runs, 2)
        for name in ("voltage_V", "plating_potential_V")
    ]
    return 1e3 * np.max(differences_V)


@pytest.mark.parametrize("path", TRACES, ids=lambda path: path.stem)
def test_c_onnx_and_torch_agree(path):
    soc = np.loadtxt(path, delimiter=",", skiprows=1, usecols=4)[0]
    assert spread_mV(read_log(path), soc) <= 0.1
