"""What a trial cell would have shown in a log."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from minn_bms.cells.equilibrium import highest_soc, open_circuit_voltage_V
from minn_bms.fitting.records import Record
from minn_bms.fitting.rig import Rig, Steps, Trial
from minn_bms.models.model import Model
from minn_bms.numerics.arrays import Floats

# Shares of the lead. They shrink towards the first row, which the last of them affect most.
_LEAD_SHARES = np.arange(32.0, 0, -1) / np.arange(33).sum()


class Replay:
    """Without `soc`, or after a gap, a log starts where the trial cell shows its first voltage."""

    def __init__(self, model: Model, soc: float | None, rig: Rig | None = None) -> None:
        self.model, self.soc, self.rig = model, soc, rig or Rig(model)
        self.own = Trial(model.cell, model.ageing)

    def adopting(self, trial: Trial) -> "Replay":
        """With `trial` as the model's own cell and ageing. It needs no new build."""
        return Replay(replace(self.model, cell=trial.cell, ageing=trial.ageing), self.soc, self.rig)

    def predict(self, trial: Trial, record: Record) -> Floats:
        """The counterpart of `record.measured_V`."""
        outputs = self.rig.run(trial, self.start(trial, record), record.steps)
        return outputs[record.rows, : record.measured_V.shape[1]]

    def start(self, trial: Trial, record: Record) -> Floats:
        current_A, temperature_C = record.steps.current_A[0], record.steps.temperature_C[0]
        durations_s = record.lead_s * _LEAD_SHARES if record.lead_s else np.zeros(1)
        lead = Steps(
            durations_s, *(np.full_like(durations_s, x) for x in (current_A, temperature_C))
        )

        def after_lead(soc: float) -> tuple[Floats, float]:
            state = self.rig.rest(trial, soc)
            if current_A:
                return state, float(self.rig.run(trial, state, lead)[-1, 0])
            return state, float(open_circuit_voltage_V(*trial, soc, temperature_C))

        def excess_V(soc: float) -> float:
            shown_V = np.nan_to_num(after_lead(soc)[1], nan=-10 * np.sign(current_A))
            return float(shown_V - record.measured_V[0, 0] - record.offset_V)

        top = highest_soc(*trial)
        if self.soc is not None and not record.follows_gap:
            capacity_C = 3600 * trial.cell.capacity_Ah * (1 - trial.ageing.lost_anode)
            soc = min(max(self.soc + current_A * record.lead_s / capacity_C, 0.0), top)
        elif excess_V(top) <= 0:
            soc = top
        else:
            soc = 0.0 if excess_V(0.0) >= 0 else brentq(excess_V, 0.0, top, disp=False)
        return after_lead(soc)[0]
