"""`demo`: the whole path, from a cell's logs to firmware and a report on it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from minn_bms.base.files import PathLike, check_writable, write_atomically
from minn_bms.firmware_sim.build import Task, build_image
from minn_bms.firmware_sim.run import run_firmware
from minn_bms.firmware_sim.target_profile import profile_target
from minn_bms.firmware_sim.targets import DEFAULT_TARGET, TARGETS
from minn_bms.identification.identify import identify
from minn_bms.logs import Log
from minn_bms.logs.driving import drive_cycle
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant
from minn_bms.results.result import Result
from minn_bms.running.estimation import estimate
from minn_bms.running.simulation import simulate
from minn_bms.runtime.host_profile import profile_host
from minn_bms.workflows import simulated_cell as lab
from minn_bms.workflows.charging import charge
from minn_bms.workflows.export_folder import export_model
from minn_bms.workflows.report.findings import Agreement, Findings, TargetFindings
from minn_bms.workflows.report.page import report_page
from minn_bms.workflows.report.story import StuckSensor, story_sections

_SOC, _DT_S, _DRIVE_S = 0.8, 1.0, 240
# Emulation is slow, so only the default target runs the whole drive.
_SHORT_DRIVE_ROWS = 101
_GUESSED_SOC, _STUCK_ROW, _FAULT_ROWS = 0.7, 1200, 3000
_CHARGE_SOCS = (0.1, 0.8)


def demo(out: PathLike = "demo", *, progress: bool = False) -> Path:
    """Identifies a simulated cell from its logs, and takes the model to firmware.

    Args:
        out: The folder for the logs, the model, its export, the runs and the report.
        progress: Print each stage and its results.

    Returns:
        The path of the report, an HTML page.
    """
    folder, say = Path(out), print if progress else lambda _: None
    check_writable(folder / "model.json")

    say("1/8 Making simulated logs of an invented cell, which differs from every template")
    logs, unseen = lab.write_logs(folder / "logs"), lab.check_test()

    say("\n2/8 Identifying the cell from those logs, beside an equivalent circuit")
    found = identify(logs[:-1], **lab.DATASHEET, name=lab.NAME, check=logs[-1], progress=progress)
    model = found.model
    model.save(folder / "model.json")
    found.write_report(folder / "identify.html")
    say(str(found))

    say("\n3/8 Exporting ONNX and C, and checking both against torch")
    export_model(folder / "export", model)
    findings = _measure(model, folder, say)

    say("\n7/8 Estimating SOC with a failing sensor, and charging as fast as plating allows")
    fault, fast = _stick_the_voltage(model, unseen), charge(*_CHARGE_SOCS, model)
    fault.estimate.write_csv(folder / "fault.csv")
    fast.result.write_csv(folder / "charge.csv")
    say(f"{fault}\n{fast}")

    say("\n8/8 Writing the report")
    report = folder / "report.html"
    write_atomically(report, report_page(findings, story_sections(found, fault, fast)))
    say(f"\nOpen {report}")
    return report


def _stick_the_voltage(model: Model, test: lab.LabTest) -> StuckSensor:
    log, rows = test.log, slice(_FAULT_ROWS)
    assert log.voltage_V is not None
    assert log.temperature_C is not None
    read_V = log.voltage_V[np.minimum(np.arange(len(log)), _STUCK_ROW)]
    seen = Log(log.time_s[rows], log.current_A[rows], read_V[rows], log.temperature_C[rows])
    run = estimate(seen, model, soc=_GUESSED_SOC)
    return StuckSensor(run, test.true_soc[rows], float(log.time_s[_STUCK_ROW]))


def _measure(model: Model, folder: Path, say: Callable[[str], object]) -> Findings:
    task = Task(Variant.of(model), _DT_S)
    log = drive_cycle(3 * model.cell.nominal_capacity_Ah, _DRIVE_S)
    lab.write_log(folder / "log.csv", log)
    drive = partial(simulate, log, model, soc=_SOC, dt_s=_DT_S)
    names = [DEFAULT_TARGET, *(name for name in TARGETS if name != DEFAULT_TARGET)]

    say(f"\n4/8 Compiling firmware for {', '.join(names)}")
    # The first build generates the C with CasADi, which must stay on one thread. The others
    # only wait for the compiler, so they can overlap with P2D.
    build_image(task, TARGETS[DEFAULT_TARGET])
    with ThreadPoolExecutor() as pool:
        builds = [pool.submit(build_image, task, TARGETS[name]) for name in names[1:]]
        say("\n5/8 Simulating a drive cycle on the compiled C, and on the full P2D model")
        run, uniform = drive(profiles=True), drive(flux="uniform")
        p2d = drive(backend="p2d", profiles=True)
        run.write_csv(folder / "drive.csv")
        p2d.write_csv(folder / "drive-p2d.csv")
        say(run.summary())
        for build in builds:
            build.result()

    say("\n6/8 Running and profiling the firmware in the emulator")
    targets = []
    for name in names:
        targets.append(found := _emulate(task, name, log, run, folder))
        say(
            f"{name}: at most {found.profile.instructions_max:,} instructions per step; "
            f"{found.agreement.differing_rows} of {found.agreement.rows} rows differ from the host"
        )
    # Timed last, when no compiler competes for the processor.
    return Findings(model, run, p2d, uniform, profile_host(task.variant, _DT_S), tuple(targets))


def _emulate(task: Task, target: str, log: Log, host: Result, folder: Path) -> TargetFindings:
    rows = slice(None if target == DEFAULT_TARGET else _SHORT_DRIVE_ROWS)
    drive = Log(log.time_s[rows], log.current_A[rows])
    firmware = run_firmware(drive, task.variant.model, target=target, soc=_SOC, dt_s=task.dt_s)
    firmware.write_csv(folder / f"drive-{target}.csv")
    cost = profile_target(task, TARGETS[target], cc=None, parts=target == DEFAULT_TARGET)
    return TargetFindings(cost, Agreement.between(firmware, host))
