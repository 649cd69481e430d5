"""The commands that make a model."""

import minn_bms
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_notes
from minn_bms.running.accuracy import Score, score_table
from minn_bms.training.train import RECIPES, SIZES


def add_demo(commands: Commands) -> None:
    summary = "go from the logs of a simulated cell to firmware, and write a report"
    parser = shared.add_command(commands, "demo", summary, _demo)
    parser.add_argument("--out", default="demo", metavar="DIR", help="a folder (default: demo)")


def _demo(options: Options) -> None:
    minn_bms.demo(options.out, progress=True)


def add_train(commands: Commands) -> None:
    parser = shared.add_command(
        commands, "train", "make a model of a cell from its P2D parameters", _train
    )
    parser.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument(
        "--cell",
        default="lg-m50",
        help="a BPX file, pybamm:NAME for one of PyBaMM's parameter sets, or lg-m50 (the default)",
    )
    parser.add_argument(
        "--size",
        choices=SIZES,
        default="default",
        help="small has the cheapest step, and fine the lowest error",
    )
    parser.add_argument(
        "--recipe",
        choices=RECIPES,
        default="default",
        help="paper trains the published form, for study only",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)"
    )


def _train(options: Options) -> None:
    shared.check_outputs(options, options.cell)
    model = minn_bms.train(
        options.cell, recipe=options.recipe, size=options.size, seed=options.seed, progress=True
    )
    model.save(options.out)
    print_notes(model.provenance.get("notes", ()))
    print(score_table([Score(**item) for item in model.provenance["unseen_errors"]]))
    print(f"Wrote {options.out}")


COMMANDS = (add_demo, add_train)
