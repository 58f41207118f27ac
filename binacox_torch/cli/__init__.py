"""The ``binacox`` command. Nothing heavy is imported until a command runs, so that help answers at once."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from ..errors import InputError
from .configs import describe
from .signals import stopping_on_signals
from .terminal import terminal

COMMANDS = {
    "fit": ("find cut-points and learn a risk score", "data.path=cohort.csv data.time=days data.event=died out=run"),
    "cut": ("find and test the best cut of one marker", "data.path=cohort.csv marker=NLR known=5 out=nlr"),
    "train": ("do the same with a neural network beside the steps", "data.path=cohort.csv network=mlp out=run"),
    "predict": ("score new rows with a saved model", "model.path=run/model.pt data.path=new.csv out=scores.csv"),
    "validate": ("test a saved model on another cohort", "model.path=run/model.pt data.path=other.csv out=check"),
    "evaluate": ("judge the whole procedure on held-out rows", "data.path=cohort.csv n_splits=20 out=evaluation"),
    "screen": ("rank features one at a time", "data.path=genes.csv method=cox out=ranking"),
    "simulate": ("make a cohort with known cut-points", "n=1000 p=50 out=simulated"),
    "reproduce": ("run one of the paper's experiments", "experiment=recovery size=quick"),
}


class _Parser(argparse.ArgumentParser):
    command: str | None = None

    def format_help(self) -> str:
        return super().format_help() + (describe(self.command) if self.command else "")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "binacox",
        description="Which measurements predict survival, and at what thresholds?",
        epilog="Try 'binacox fit', which runs on an example cohort. 'binacox COMMAND --help' lists its settings.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, example) in COMMANDS.items():
        text = f"{purpose.capitalize()}. For example:\n\n  binacox {name} {example}"
        sub = commands.add_parser(name, help=purpose, description=text, formatter_class=argparse.RawTextHelpFormatter)
        sub.command = name
        sub.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="settings, in Hydra's syntax")
        sub.add_argument("-m", "--multirun", action="store_true", help="run every combination, as in gamma=0.01,0.02")
        sub.add_argument("--config-dir", metavar="DIR", help="a folder of your own configs")
        sub.add_argument("--config-name", metavar="NAME", default=name, help="a config to start from, in that folder")
        sub.add_argument("--show-config", action="store_true", help="print the composed config, and do nothing else")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, later = parser.parse_known_args(argv)  # overrides may also follow a flag
    if unknown := [word for word in later if word.startswith("-")]:
        parser.error(f"unknown option {unknown[0]}. Settings are written KEY=VALUE, without dashes.")
    arguments.overrides += later
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)  # imports and figures make many objects, and each collection would walk all of torch
    signals: list[signal.Signals] = []
    try:
        with stopping_on_signals(signals), terminal():
            from .launch import launch

            launch(**vars(arguments))
    except BaseException as error:
        if signals or isinstance(error, KeyboardInterrupt):  # compiled code may turn an interrupt into any error
            return _stopped(signals[0] if signals else signal.SIGINT, error)
        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        return 1
    finally:
        gc.set_threshold(*thresholds)
    return 0


def _stopped(cause: signal.Signals, error: BaseException) -> int:
    """Says so, and returns the status that a shell gives for that signal."""
    news = f"\nInterrupted by {cause.name}. Earlier results are untouched."
    print(news, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return 128 + cause
