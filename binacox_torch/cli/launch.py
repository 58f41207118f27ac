"""Hydra in: compose the config, then run the command once or as a sweep.

``hydra.main`` owns ``sys.argv``, prints tracebacks for users' mistakes, and fails on Python 3.14. This drives the class
behind it, which is why the package holds Hydra to one minor version.
"""

import difflib
import re
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from ..data.paths import data_files, model_file
from ..errors import InputError
from .configs import FOLDER, default, direction
from .resuming import resumable

# Commands write their own files atomically, so Hydra itself leaves nothing behind and configures no logging.
_HYDRA = [
    "hydra.run.dir=.",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
    "hydra.sweep.dir=${out}",
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
]
_PATH_KEY = re.compile(r"(^|[._])(path|out|folder|dir)$")
_ITEM = re.compile(r"""\s*(?:('[^']*'|"[^"]*")|([^,]+?))\s*(?:,|$)""")  # of a list: quoted, or else bare
_LABEL = re.compile(r":(.*?)(?=,[^,:]*:|}$)")  # a column's name to show, which may have commas and brackets
_BOUND = re.compile(r"([\[,:]\s*)([<>≤≥][^,\]}]*)")  # a bare edge such as >=16


def launch(
    command: str, overrides: list[str], multirun: bool, config_dir: str | None, config_name: str, show_config: bool
) -> None:
    OmegaConf.register_new_resolver("default", default, replace=True)
    OmegaConf.register_new_resolver("direction", direction, replace=True)
    version.setbase("1.3")
    search_path = create_config_search_path(str(FOLDER))
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder.")
        search_path.prepend("command-line", f"file://{Path(config_dir).resolve()}", anchor="main")
    GlobalHydra.instance().clear()
    hydra = Hydra.create_main_hydra2(command, search_path)
    words = [] if config_dir is None else ["--config-dir", config_dir]
    words += [] if config_name == command else ["--config-name", config_name]
    words += [] if multirun else overrides
    overrides = [*_HYDRA, *(_quoted(override, multirun) for override in overrides)]
    try:
        if show_config:
            config = hydra.compose_config(config_name, overrides, RunMode.RUN)
            with open_dict(config):
                del config["hydra"]
            print(OmegaConf.to_yaml(config, resolve=True), end="")
        else:
            run = hydra.multirun if multirun else hydra.run
            jobs: Any = run(
                config_name, partial(_result_of_job, command, words, multirun), overrides, with_log_configuration=False
            )
            for job in chain.from_iterable(jobs or ()) if multirun else [jobs]:
                if isinstance(job.return_value, InputError):
                    raise job.return_value
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explained(error, hydra, command)) from None
    finally:
        GlobalHydra.instance().clear()


def _result_of_job(command: str, words: list[str], multirun: bool, config: DictConfig) -> InputError | float | None:
    """Hydra would print a banner for an exception, so a user's mistake travels as the job's result."""
    try:
        return _run_job(command, words, multirun, config)
    except InputError as error:
        return error
    except OmegaConfBaseException as error:
        return InputError(str(error).splitlines()[0])


def _run_job(command: str, words: list[str], multirun: bool, config: DictConfig) -> float | None:
    """Returns the metric for a sweeper, if the command has one. ``words`` repeat the job, but for a sweep's values."""
    hydra = HydraConfig.get()
    if multirun:
        folder = Path(hydra.runtime.output_dir)
        config.out = str(folder / "predictions.csv" if command == "predict" else folder)
        print(f"\nRun {hydra.job.num}: {' '.join(hydra.overrides.task)}")
        words = [*words, *hydra.overrides.task]
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise InputError(f"binacox {command} needs {missing[0]}=... See binacox {command} --help.")
    if "experiment" in config and command != "reproduce":
        raise InputError(
            f"The paper's experiments have their own command: binacox reproduce experiment={config.experiment.name}"
        )
    if config.out is None or isinstance(config.out, bool):
        raise InputError(f"out is {config.out}; name a place for the results.")
    config.out = str(config.out)
    settings: Any = OmegaConf.to_container(config, resolve=True)
    _check_paths(settings)
    from ..estimator.rules import check_settings  # with torch, which --show-config does without
    from ..torch.training.devices import count_processes, is_later_rank

    if multirun and count_processes(settings.get("trainer", {})) > 1 and "Submitit" not in hydra.launcher._target_:
        raise InputError("Each DDP process would start the whole sweep again. Sweep with trainer.devices=1.")
    check_settings(**settings.get("trainer", {}) | settings)
    with nullcontext() if is_later_rank(settings.get("trainer", {})) else resumable(command, words, settings):
        return import_module(f".{command}", __package__).run(settings)


def _check_paths(settings: dict[str, Any]) -> None:
    """Before the imports, which take seconds."""
    if isinstance(name := settings.get("model", {}).get("path"), str):
        model_file(name)
    for key in ("path", "features_path"):
        if isinstance(names := settings.get("data", {}).get(key), str | list):
            data_files(names, key)


def _quoted(override: str, multirun: bool) -> str:
    """Quote what Hydra's grammar would refuse or misread, such as names with brackets, commas or accents."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f'{override!r} is not KEY=VALUE. Quote a value that has spaces: data.path="my cohort.csv".')
    if key.endswith("model.edges") or key == "known":
        value = _BOUND.sub(r"\1'\2'", value)
        override = f"{key}={value}"
    if key == "labels" and value.startswith("{") and "'" not in value:
        return f"{key}={_LABEL.sub(lambda found: f':{found[1].strip()!r}', value)}"
    try:
        parsed = OverridesParser.create().parse_override(override)
        is_text = parsed.is_sweep_override() or (_PATH_KEY.search(key) and not isinstance(parsed.value(), str | None))
        if not is_text or (multirun and parsed.is_sweep_override()):
            return override
    except HydraException:
        pass

    def quote(text: str) -> str:
        return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), text) + "'"

    if _PATH_KEY.search(key):
        return f"{key}={quote(value)}"
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[{','.join(quoted or quote(bare) for quoted, bare in _ITEM.findall(value[1:-1]))}]"
    if re.fullmatch(r"[\w.+-]+(,[\w.+-]+)+", value, re.ASCII):
        raise InputError(
            f"{override} has several values. For a list write {key}=[{value}]; for a sweep add --multirun."
        )
    return f"{key}={quote(value)}"


def _explained(error: Exception, hydra: Hydra, command: str) -> str:
    text = str(error).strip()
    if match := re.match(r"Could not override '([^']+)'", text):
        config = hydra.compose_config(command, _HYDRA, RunMode.RUN)
        keys = [key for key in _flat_keys(OmegaConf.to_container(config)) if not key.startswith("hydra.")]
        same_name = [key for key in keys if key.split(".")[-1] == match[1].split(".")[-1]]
        near = same_name or difflib.get_close_matches(match[1], keys)
        cure = f"Did you mean {' or '.join(near)}?" if near else f"See binacox {command} --help."
        return f"binacox {command} has no setting {match[1]}. {cure}"
    if isinstance(error, MissingConfigException):
        return text.splitlines()[0] + (f". The choices are {', '.join(error.options)}." if error.options else "")
    return " ".join(text.split("\n    full_key")[0].split())


def _flat_keys(config: Any, prefix: str = "") -> list[str]:
    if not isinstance(config, dict):
        return [prefix[:-1]]
    return [key for name, value in config.items() for key in _flat_keys(value, f"{prefix}{name}.")]
