"""From Hydra overrides to a list of fully resolved jobs.

A sweep is expanded here, not by Hydra's multirun, so that its jobs can share compiled programs and
batches and end in one table.
"""

import copy
import functools
import itertools
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from svjax import checks
from svjax.cli.help import COMMANDS, choices
from svjax.exceptions import SvjaxError
from svjax.resources import shipped

Job = dict[str, Any]
Groups = Mapping[str, list[str]]
"""The choices of each config group."""
Settings = dict[str, Any]
"""Values by dotted key."""

_EXTRAS = {"joblib": ("joblib", "joblib"), "slurm": ("submitit", "slurm"), "submitit": ("submitit", "slurm")}
"""By the first word of a launcher, its Hydra plugin and the extra that installs it."""
_LAUNCHING = re.compile(r"\+*(hydra[./])?launcher[.=]")
_CHOOSING = re.compile(r"(hydra/)?launcher=")
_OF_ANY_MODEL = re.compile(r"mean|in_mean|jumps|factors|mu|ar|premium|jump_(rate|mean|sd)|(phi|sigma|rho)_2|[bg]_\w+")
"""Settings that no model's config lists, since nearly all take them."""
_COLUMNS = ("column", "realized", "mean_regressors", "variance_regressors")
_PLAIN_TEXT = ("out", "sheet", "symbol", "time", "time_format", "session", "regressors_from", *_COLUMNS)
"""Names of folders and columns are taken as typed, whatever Hydra's grammar would make of them."""


class Launcher(NamedTuple):
    plugin: str
    """Hydra's name for it."""
    overrides: list[str]
    """For Hydra, the choice of launcher first."""


class Request(NamedTuple):
    jobs: list[Job]
    typed: dict[str, list[Any]]
    """The values given on the command line, by key."""
    words: list[str]
    flags: list[str]
    config_dir: str | None
    launcher: Launcher | None
    paths: Sequence[str] = ()


def resolve(command: str, words: Sequence[str], multirun: bool, config_dir: str | None) -> Request:
    folders = [shipped("conf"), *([Path(config_dir).resolve()] if config_dir else [])]
    if not folders[-1].is_dir():
        raise SvjaxError(f"--config-dir {config_dir} is not a folder.")
    search = [f"hydra.searchpath=['file://{folder}']" for folder in folders[1:]]
    groups = {group: sorted(choices(group, command, folders)) for group in COMMANDS[command].groups}
    launchers = groups.pop("launcher", None)
    launching = [word for word in words if launchers and _LAUNCHING.match(word)]
    typed, added = _parse([word for word in words if word not in launching], multirun, groups)

    experiments_launch: dict[tuple[str, ...], None] = {}

    @functools.cache
    def composed(chosen: tuple[tuple[str, str], ...]) -> Job:
        own = {group: {"name": choice} for group, choice in chosen if ":" in choice}
        overrides = [
            f"{group}={checks.one_of(group, choice, groups[group])}" for group, choice in chosen if group not in own
        ]
        job: Any = OmegaConf.to_container(compose(command, overrides + search, return_hydra_config=True))
        experiments_launch[_launching_in(job)] = None
        job |= own
        for group in ("model", "errors", "estimator"):
            if ":" in str(job.get(group, {}).get("name")):
                from svjax.specs import settings_of  # loads JAX, which the user's file needs anyway

                job[group] = {"name": None} | dict.fromkeys(settings_of(group, job[group]["name"])) | job[group]
        return job

    try:
        with initialize_config_dir(str(folders[0]), version_base="1.3"):
            for experiment in typed.get("experiment", ()):
                composed((("experiment", str(experiment)),))
            launching = _joined(list(experiments_launch), launching)
            if launching and not launchers:
                raise SvjaxError(f"The experiment names a launcher, and svjax {command} takes none. Remove it.")
            launcher, implied = _launcher(launching, launchers or [], search) if launching else (None, {})
            jobs = _expand({key: [value] for key, value in implied.items()} | typed, added, groups, composed)
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise SvjaxError(f"The settings cannot be resolved: {' '.join(str(error).split()[:40])}") from None
    flags = ["-m"] * multirun + (["--config-dir", config_dir] if config_dir else [])
    return Request(jobs, typed, list(words), flags, config_dir, launcher)


def _launching_in(job: Job) -> tuple[str, ...]:
    """What a composed config says of a launcher, taken out of it and written as on the command line."""
    hydra, named = job.pop("hydra"), job.pop("launcher", None)
    chosen, options = hydra["runtime"]["choices"], dict(hydra["launcher"])
    if isinstance(named, dict):
        options, named = options | named, named.get("name")
    words = [f"launcher={named or chosen['launcher']}"] if named or chosen.get("launcher") else []
    if not words and chosen["hydra/launcher"] != "basic":
        words = [f"hydra/launcher={chosen['hydra/launcher']}"]
    return *words, *(
        f"++launcher.{key}={_written(value)}" for key, value in options.items() if key not in ("_target_", "name")
    )


def _written(value: Any) -> str:
    """In Hydra's grammar."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_written(each)}" for key, each in value.items()) + "}"
    return f"[{','.join(map(_written, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)


def _joined(of_experiments: list[tuple[str, ...]], typed: list[str]) -> list[str]:
    """The command line wins, and `launcher=null` runs the study here."""
    if chosen := [word for word in typed if _CHOOSING.match(word)]:
        if chosen[0].partition("=")[2] in ("null", "basic"):
            return []
        # Options that an experiment gives for its own launcher may mean nothing to another.
        of_experiments = [
            each for each in of_experiments if each[:1] == (chosen[0],) or not _CHOOSING.match("".join(each))
        ]
    if len(of_experiments) > 1:
        raise SvjaxError(
            "These experiments name different launchers. Run them one by one, or choose with launcher=NAME."
        )
    return [word for each in of_experiments for word in each if word not in chosen] + typed


def _launcher(words: Sequence[str], offered: list[str], search: list[str]) -> tuple[Launcher, Settings]:
    """The launcher, and the study's settings that its config implies."""
    chosen = [word for word in words if _CHOOSING.match(word)]
    if len(chosen) != 1:
        raise SvjaxError(f"{words[0]} needs one launcher. Add launcher={' or '.join(offered)}.")
    group, _, choice = chosen[0].partition("=")
    if group == "launcher":
        checks.one_of(group, choice, offered)
    plugin, extra = _EXTRAS.get(choice.partition("_")[0], (None, None))
    if plugin and not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.hydra_{plugin}_launcher")):
        raise SvjaxError(f"The {choice} launcher is not installed. In svjax's folder, run: pip install '.[{extra}]'")
    overrides = chosen + [
        re.sub(r"^(\+*)launcher\.", r"\1hydra.launcher.", word) for word in words if word not in chosen
    ]
    config = compose("shard", overrides + search, return_hydra_config=True)
    implied = {str(key): config[key] for key in config if key not in ("hydra", "shard")}
    return Launcher(config.hydra.runtime.choices["hydra/launcher"], overrides), implied


def as_yaml(request: Request) -> str:
    return "---\n".join(OmegaConf.to_yaml(job) for job in request.jobs)


def _parse(words: Sequence[str], multirun: bool, groups: Groups) -> tuple[dict[str, list[Any]], set[str]]:
    """The values of each key, and the keys that were marked as new with a plus."""
    typed: dict[str, list[Any]] = {}
    added = set()
    parser = OverridesParser.create()
    for word in words:
        key, equals, text = word.partition("=")
        if not equals or not text or key.startswith("~"):
            raise SvjaxError(f"{word} is not a setting. Write settings as key=value, with no space around the =.")
        if key.startswith("+"):
            added.add(key := key.lstrip("+"))
        if key in groups and ":" in text:  # a path, which Hydra's grammar may not take either
            typed[key] = text.split(",") if multirun else [text]
            continue
        if key.startswith("estimator.priors."):  # Hydra would take beta(20,1.5) for one of its own functions
            typed[key] = (
                re.split(r"(?<=\)),", text.replace("'", "").replace('"', "")) if multirun else [text.strip("'\"")]
            )
            continue
        if key == "symbol" and multirun:
            typed[key] = text.split(",")
            continue
        if key in _PLAIN_TEXT and not (key in _COLUMNS and (multirun or text.startswith("["))):
            typed[key] = [None if text == "null" else text.strip("'\"")]
            continue
        try:
            override = parser.parse_overrides([word])[0]
            values = [override.value()]
            if isinstance(interval := override.value(), IntervalSweep):
                values = [{"low": interval.start, "high": interval.end}]
            elif override.is_sweep_override():
                if isinstance(pattern := override.value(), Glob):
                    texts = pattern.filter(groups.get(key, []))
                else:
                    texts = list(override.sweep_string_iterator())
                values = [parser.parse_overrides([f"key={each}"])[0].value() for each in texts]
        except HydraException:
            raise SvjaxError(f"{word} cannot be read. Write key=value, or key=a,b,c with -m.") from None
        if not values:
            raise SvjaxError(f"{word} gives no values to sweep.")
        if len(values) > 1 and not multirun:
            raise SvjaxError(f"{word} gives several values. Add -m to sweep them.")
        typed[key] = values
    return typed, added


def _expand(
    typed: Mapping[str, list[Any]], added: set[str], groups: Groups, composed: Callable[[Any], Job]
) -> list[Job]:
    jobs: dict[str, Job] = {}
    unplaced: dict[str, Job | None] = {}
    for values in itertools.product(*typed.values()):
        given = dict(zip(typed, values, strict=True))
        experiment = composed(_choices(given, ["experiment"] if "experiment" in groups else []))
        also = given.get("also", experiment.get("also")) or []
        further = [{"estimator": each} for each in (also if isinstance(also, list) else [also])]
        for settings in (
            _overridden(level, given | other, groups)
            for other in ({}, *further)
            for level in _levels(experiment.get("sweep", {}), dict(_choices(given | other, groups)))
        ):
            job = copy.deepcopy(composed(_choices(settings, groups)))
            job.pop("sweep", None)
            for key, value in settings.items():
                # A key need not fit every job: estimator.m applies to the estimators that have an m.
                if key in groups or _place(job, key, value, key in added):
                    unplaced[key] = None
                elif key in given:
                    unplaced.setdefault(key, job)
            if "${" in repr(job):
                job = OmegaConf.to_container(OmegaConf.create(job), resolve=True)  # type: ignore[assignment]
            jobs[repr(job)] = job
    for key, refusing in unplaced.items():
        if refusing is not None:
            _refuse(key, refusing, groups, composed)
    return list(jobs.values())


def _choices(settings: Settings, groups: Iterable[str]) -> tuple[tuple[str, str], ...]:
    return tuple((group, str(settings[group])) for group in groups if group in settings)


def _levels(sweep: Mapping[str, list[Any]], chosen: Mapping[str, str]) -> Iterable[Settings]:
    """Cross an experiment's factors. A level is a value of the factor's key, or several settings.

    Where some levels already make the user's choices from the groups, the others are left out.
    """
    factors = [
        [level if isinstance(level, dict) and "low" not in level else {key: level} for level in levels]
        for key, levels in sweep.items()
    ]
    for factor in factors:
        factor[:] = [each for each in factor if all(each.get(key, v) == v for key, v in chosen.items())] or factor
    for levels in itertools.product(*factors):
        yield {key: value for level in levels for key, value in level.items()}


def _overridden(level: Settings, given: Settings, groups: Groups) -> Settings:
    """The command line wins. Another choice from a group also drops the level's settings for that group."""
    replaced = [group for group in groups if group in given and level.get(group, given[group]) != given[group]]
    return {key: value for key, value in level.items() if key.partition(".")[0] not in replaced} | given


def _place(job: Job, key: str, value: Any, new: bool) -> bool:
    *parents, last = key.split(".")
    node = job
    if parents == ["target_mcse"] and job.get("target_mcse", {}) is None:
        job["target_mcse"] = {}
    for parent in parents:
        if not isinstance(node := node.get(parent), dict):  # type: ignore[assignment]
            return False
    added = (new and parents) or (parents == ["model"] and _OF_ANY_MODEL.fullmatch(last))
    if last in node or added or parents[-1:] in (["fixed"], ["priors"], ["target_mcse"]):
        node[last] = value
        return True
    return False


def _refuse(key: str, job: Job, groups: Groups, composed: Callable[[Any], Job]) -> None:
    group, _, rest = key.partition(".")
    if rest and isinstance(job.get(group), dict):
        takers = [
            choice for choice in groups.get(group, []) if rest.partition(".")[0] in composed(((group, choice),))[group]
        ]
        if takers:
            raise SvjaxError(
                f"{key} is not a setting of {group}={job[group]['name']}. It goes with {group}={' or '.join(takers)}."
            )
        known = [name for name in job[group] if name != "name"]
        checks.known_keys([rest], known, f"{group}={job[group]['name']}", f"{group}.")
    homes = [name for name, value in job.items() if isinstance(value, dict) and key in value]
    if homes:
        raise SvjaxError(f"{key} is not a setting on its own. Did you mean {homes[0]}.{key}?")
    checks.known_keys([key], dict.fromkeys([*groups, *job]), "this command")
