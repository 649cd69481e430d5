"""`train`: runs a recipe, then checks the result on unseen profiles."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from minn_bms.base.errors import MinnError, check_choice, check_count
from minn_bms.base.files import PathLike
from minn_bms.base.progress import bar
from minn_bms.base.version import __version__
from minn_bms.bpx import ParameterValues, is_pybamm, read_bpx, read_pybamm
from minn_bms.cells.cell import Cell
from minn_bms.cells.lg_m50 import LG_M50
from minn_bms.cells.temperature import constant_diffusion_note
from minn_bms.models.model import Model
from minn_bms.physics.spectral import Order
from minn_bms.running.accuracy import Score, score, trials

BUILT_IN_CELLS = {"lg-m50": LG_M50}
RECIPES = ("default", "paper")
SIZES = {"small": Order(3, 2, 2, 3, 3), "default": Order(), "fine": Order(9, 2, 7, 5, 6)}
_USUAL_ERROR_MV = 4.0

_Stage = Callable[[str, int], Callable[[], object]]


def train(
    cell: Cell | PathLike | ParameterValues = "lg-m50",
    *,
    recipe: str = "default",
    size: str = "default",
    seed: int = 0,
    order: Order | None = None,
    progress: bool = False,
) -> Model:
    """Trains a model of a cell against its full P2D model.

    Args:
        cell: "lg-m50", a BPX file, "pybamm:NAME", a `pybamm.ParameterValues` or a `Cell`.
        recipe: "paper" trains the published form, for study only.
        size: "small", "default" or "fine", from the cheapest step to the lowest error. At the
            default size, a cell gets more modes if it needs them.
        seed: Repeats a result.
        order: The nodes and modes, in place of a size.
        progress: Show a bar for each stage on standard error.

    Returns:
        The model. Its `provenance["unseen_errors"]` has its errors on profiles that training did
        not see, and `provenance["notes"]` says what was assumed or ignored.
    """
    check_choice("recipe", recipe, RECIPES)
    if check_choice("size", size, SIZES) != "default":
        if order is not None or recipe != "default":
            raise MinnError("a size cannot be combined with an order or with the paper's recipe.")
        order = SIZES[size]
    seed = check_count("the seed", seed, 0, 2**63 - 1)
    notes: list[str] = []
    cell = _cell_from(cell, notes.append)
    if warning := constant_diffusion_note(cell):
        notes.append(warning)
    # The recipes are slow to load, so bad input comes first.
    from minn_bms.training.recipe import default_recipe

    with stages(progress) as stage:
        if recipe == "paper":
            model = _train_paper(cell, order, seed, stage)
            scores = _scores(model, stage)
            notes.append(
                "The paper's recipe sees 2 s at 30 % SOC and 25 °C, so nearly every step is "
                "outside its trained range. It is for study: deploy the default recipe."
            )
        elif cell in BUILT_IN_CELLS.values():
            model = default_recipe(cell, order or Order(), seed, stage)
            scores = _scores(model, stage)
        else:
            model, scores = _train_other(cell, order, seed, stage, notes.append)
    provenance = {
        "generator": f"minn-bms {__version__}",
        "recipe": recipe,
        "seed": seed,
        **model.provenance,
        "unseen_errors": [asdict(item) for item in scores],
        **({"notes": notes} if notes else {}),
    }
    return replace(model, provenance=provenance)


def _cell_from(name: Any, note: Callable[[str], object]) -> Cell:
    if isinstance(name, Cell):
        return name
    if is_pybamm(name):
        return read_pybamm(name, note)
    if not isinstance(name, str | os.PathLike):
        raise MinnError(
            f"the cell cannot be a {type(name).__name__}. Give a BPX file's path, 'pybamm:NAME', "
            "a `pybamm.ParameterValues` or a `Cell`."
        )
    if name in BUILT_IN_CELLS:
        return BUILT_IN_CELLS[str(name)]
    if re.fullmatch(r"[\w -]*", str(name)) and not Path(name).is_file():
        raise MinnError(
            f"{str(name)!r} is neither a BPX file nor a built-in cell. "
            f"Give the file's path, pybamm:NAME, or one of: {', '.join(BUILT_IN_CELLS)}."
        )
    return read_bpx(name, note)


def _scores(model: Model, stage: _Stage) -> list[Score]:
    unseen = list(trials(model.cell))
    tick, scores = stage("checking on unseen profiles", len(unseen)), []
    for trial in unseen:
        if found := score(model, trial):
            scores.append(found)
        tick()
    return scores


def _train_paper(cell: Cell, order: Order | None, seed: int, stage: _Stage) -> Model:
    import torch

    from minn_bms.numerics.arrays.torch_arrays import one_thread
    from minn_bms.training.paper_recipe import ORDER, paper_recipe

    with one_thread():
        model = paper_recipe(cell, order or ORDER, seed, stage)
    return replace(model, provenance={"torch": str(torch.__version__), **model.provenance})


def _train_other(
    cell: Cell, order: Order | None, seed: int, stage: _Stage, note: Callable[[str], object]
) -> tuple[Model, list[Score]]:
    """An untrained model first finds which of the unseen profiles the cell can follow."""
    from minn_bms.training.recipe import default_recipe, starting_model
    from minn_bms.training.sizing import with_enough_modes
    from minn_bms.training.solved_trials import score_on, solve_trials

    scout, unseen = starting_model(cell), list(trials(cell))
    solved = solve_trials(scout, unseen, stage("solving unseen profiles", len(unseen)))
    if order is None:
        order = with_enough_modes(scout, solved).order
        if order != scout.order:
            note(
                f"This cell's particles need more modes: {order.anode_modes} in the anode and "
                f"{order.cathode_modes} in the cathode. With {order.cathode_nodes} nodes there, "
                f"that makes {order.states} states."
            )
    model = default_recipe(cell, order, seed, stage)
    scores = [score_on(model, case) for case in solved]
    if [item.profile for item in scores] != [trial.name for trial in unseen]:
        note("Profiles that soon take this cell to a limit were run at less current, or left out.")
    for item in scores:
        if (error_mV := max(item.voltage_mV, item.plating_potential_mV)) > _USUAL_ERROR_MV:
            note(
                f"The error on {item.profile!r} is {error_mV:.1f} mV. A larger model lowers it: "
                "use `--size fine`, or in Python give `train` an `Order` with more nodes or modes."
            )
    return model, scores


@contextmanager
def stages(shown: bool) -> Iterator[_Stage]:
    """Gives a function that starts the next stage's bar, and returns its tick."""
    with ExitStack() as current:

        def stage(label: str, total: int) -> Callable[[], object]:
            current.close()
            tick: Callable[[], object] = current.enter_context(bar(label, total, shown)).update
            return tick

        yield stage
