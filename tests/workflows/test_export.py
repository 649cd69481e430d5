import hashlib
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from minn_bms import MinnError, Model, export_model
from minn_bms.export.printer import initialiser
from minn_bms.running import export_checks as checks
from minn_bms.workflows import export_folder as folder


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    out = tmp_path_factory.mktemp("export")
    return out, export_model(out, fmu=True)


@pytest.fixture
def older(exported, tmp_path):
    return shutil.copytree(exported[0], tmp_path / "older")


def contents(out):
    paths = (path for path in out.rglob("*") if path.is_file())
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in paths}


def assert_errors_are_small(manifest, limit_V):
    for form in ("c", "onnx", "casadi"):
        errors = manifest["errors_against_torch"][form]
        assert 0 <= errors["voltage_rmse_V"] <= errors["voltage_max_error_V"] < limit_V
        assert errors["plating_potential_max_error_V"] < limit_V
        assert errors["soc_max_error"] < limit_V / 10


def with_wrong_resistance(variant):
    ageing = replace(variant.model.ageing, resistance_growth_ohm=1e-3)
    return replace(variant, model=replace(variant.model, ageing=ageing))


def with_wrong_weights(variant):
    network = variant.model.network
    scaled = {name: tuple(2 * w for w in layers) for name, layers in network.perceptrons.items()}
    model = replace(variant.model, network=replace(network, perceptrons=scaled))
    return replace(variant, model=model)


def test_the_folder_has_the_graphs_the_bundle_and_the_manifest(exported):
    out, _ = exported
    names = {path.name for path in out.iterdir()}
    assert names == {"c", "onnx", "casadi", "minn.fmu", "manifest.json"}
    assert contents(out).keys() >= {
        "onnx/g_nn.onnx",
        "onnx/rhs.onnx",
        "casadi/step.casadi",
        "casadi/step.c",
        "c/minn.h",
        "c/minn.c",
        "c/CMakeLists.txt",
        "c/examples/main.c",
        "c/examples/self_test.c",
        "c/examples/timing.c",
        "c/examples/timing.h",
    }


def test_the_manifest_has_the_digest_of_every_file(exported):
    out, manifest = exported
    files = contents(out)
    assert json.loads(files.pop("manifest.json")) == manifest
    assert manifest["sha256"] == {
        name: hashlib.sha256(content).hexdigest() for name, content in files.items()
    }


def test_the_manifest_identifies_the_model(exported, tmp_path):
    model, manifest, path = Model.load(), exported[1], tmp_path / "model.json"
    model.save(path)
    assert manifest["model_sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    found = [manifest[key] for key in ("cell", "method", "states", "dt_s", "precision", "prefix")]
    assert found == [model.cell.name, model.method, model.order.states, 1, "f32", "minn"]


def test_the_manifest_records_small_errors(exported):
    _, manifest = exported
    assert_errors_are_small(manifest, 1e-4)
    # Single precision cannot match torch's double, so 0 would mean that nothing was compared.
    for form in ("c", "onnx"):
        assert min(manifest["errors_against_torch"][form].values()) > 0


def test_export_is_deterministic(exported, tmp_path):
    export_model(tmp_path, fmu=True)
    assert contents(tmp_path) == contents(exported[0])


def test_a_new_export_removes_only_its_own_outdated_files(older):
    kept = {"notes.txt": b"mine", "c/board.c": b"mine", "c/minn.c": b"edited"}
    for name, content in kept.items():
        (older / name).write_bytes(content)
    manifest = export_model(older, prefix="pack", method="ros2")
    files = contents(older)
    assert files.keys() == {"manifest.json", *manifest["sha256"], *kept}
    assert {name: files[name] for name in kept} == kept
    assert b'PACK_METHOD_NAME "ros2"' in b"".join(files.values())


def test_a_failed_write_leaves_an_older_export_whole(older):
    (older / "c/pack.h").mkdir()
    before = contents(older)
    with pytest.raises(MinnError, match="cannot write"):
        export_model(older, prefix="pack")
    assert contents(older) == before


@pytest.mark.parametrize(
    ("module", "name", "spoil", "message"),
    [
        (folder, "c_bundle", with_wrong_resistance, "fails its self-test"),
        (folder, "onnx_graphs", with_wrong_weights, "g_nn.onnx differs from torch"),
        (checks, "CBackend", with_wrong_resistance, "C differs from torch"),
        (checks, "OnnxBackend", with_wrong_resistance, "ONNX differs from torch"),
        (folder, "functions_of", with_wrong_resistance, "CasADi differs from torch"),
    ],
    ids=["bundle", "graphs", "c-run", "onnx-run", "casadi"],
)
def test_a_mismatch_against_torch_is_refused(older, monkeypatch, module, name, spoil, message):
    before, original = contents(older), getattr(module, name)
    monkeypatch.setattr(module, name, lambda variant, *rest: original(spoil(variant), *rest))
    if name != "c_bundle":
        monkeypatch.setattr(checks, "_run_self_test", lambda bundle: None)  # saves a build
    with pytest.raises(MinnError, match=f"{message}.*nothing was written"):
        export_model(older, prefix="pack")
    assert contents(older) == before


@pytest.mark.parametrize(("precision", "dtype"), [("f32", np.float32), ("f64", np.float64)])
def test_literals_survive_printing(precision, dtype):
    random = np.random.default_rng(0)
    spread = random.normal(size=200) * 10 ** random.uniform(-30, 30, 200)
    values = np.append([3e-14, -3e-14, 0, 1, 1e20, 1 / 3], spread)
    words = re.findall(r"[^\s{},]+", initialiser(values, precision))
    suffix = "f" if precision == "f32" else ""
    assert all(re.fullmatch(rf"-?\d+(\.\d*|(\.\d*)?e[+-]?\d+){suffix}", word) for word in words)
    assert [dtype(word.removesuffix("f")) for word in words] == list(values.astype(dtype))


@pytest.mark.parametrize(
    ("dt_s", "precision", "limit_V"), [(0.01, "f32", 1e-4), (60, "f32", 1e-4), (1, "f64", 1e-9)]
)
@pytest.mark.slow
def test_other_steps_and_precisions_export(tmp_path, dt_s, precision, limit_V):
    manifest = export_model(tmp_path, dt_s=dt_s, precision=precision)
    assert (manifest["dt_s"], manifest["precision"]) == (dt_s, precision)
    assert_errors_are_small(manifest, limit_V)
    headers = "".join(path.read_text() for path in tmp_path.glob("c/*.h"))
    assert float(re.search(r"#define MINN_STEP_S ([^f\s]+)", headers)[1]) == dt_s
    assert f"#define MINN_DOUBLE {int(precision == 'f64')}" in headers
