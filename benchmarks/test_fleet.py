"""Wall-clock times: run these on a machine that is otherwise idle."""

import subprocess
import sys

import numpy as np
import pytest

from minn_bms import drive_cycle, simulate
from minn_bms.runtime.c_batch import usable_cores

LOGS, DURATION_S, DRIVES = 200, 3600, 8
# A process inherits its parent's peak of memory, so a small one stands between.
METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """By their number of logs. Each log is an hour's drive, with noise of its own."""
    runs = [simulate(drive_cycle(10, DURATION_S, seed), soc=0.9) for seed in range(DRIVES)]
    folders = {count: tmp_path_factory.mktemp("logs") for count in (DRIVES, LOGS // 8, LOGS)}
    for number in range(LOGS):
        run = runs[number % DRIVES]
        noise_V = np.random.default_rng(number).normal(0, 1e-3, len(run))
        table = np.column_stack([run.time_s, run.current_A, run.voltage_V + noise_V])
        for folder in (folder for count, folder in folders.items() if number < count):
            titles = "Time [s],Current [A],Voltage [V]"
            np.savetxt(folder / f"{number}.csv", table, "%.4f", ",", header=titles, comments="")
    run_fleet(folders[DRIVES], tmp_path_factory.mktemp("out"), 1)  # compiles the model
    return folders


def run_fleet(folder, out, jobs):
    """Return the command's time in seconds, and the peak memory of its largest process in MB."""
    command = [sys.executable, "-m", "minn_bms", "fleet", folder, "--out", out, "--jobs", str(jobs)]
    done = subprocess.run([sys.executable, "-c", METER, *command], capture_output=True, text=True)
    count = len(list(folder.iterdir()))
    assert f"{count} estimated" in done.stderr
    seconds, cpu_s, peak = map(float, done.stdout.split())
    peak_MB = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"\n{count} logs, --jobs {jobs}: {seconds:.1f} s, {cpu_s:.1f} s of CPU, {peak_MB:.1f} MB")
    return seconds, peak_MB


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_two_cores_are_1_7_times_as_fast_as_one(folders, tmp_path_factory):
    seconds = {1: [], 2: []}
    for jobs in (1, 2, 1, 2):
        seconds[jobs].append(run_fleet(folders[LOGS], tmp_path_factory.mktemp("out"), jobs)[0])
    speed_up = min(seconds[1]) / min(seconds[2])
    print(f"\nspeed-up: {speed_up:.2f}")
    assert speed_up >= 1.7


def test_memory_does_not_grow_with_the_number_of_logs(folders, tmp_path_factory):
    few_MB, many_MB = (
        run_fleet(folders[count], tmp_path_factory.mktemp("out"), 2)[1]
        for count in (LOGS // 8, LOGS)
    )
    assert many_MB <= 1.05 * few_MB
