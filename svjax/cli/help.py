"""The commands and their help, made without importing anything slow."""

from typing import NamedTuple

from svjax.resources import shipped


class Command(NamedTuple):
    does: str
    writes: str
    examples: tuple[str, ...]
    groups: tuple[str, ...] = ()
    takes: str = ""
    """Its positional argument."""


COMMANDS = {
    "study": Command(
        "run a Monte Carlo study",
        "summary.csv, estimates.parquet, manifest.json, report.html, tables.md, tables.tex, figures/",
        (
            "experiment=asv_tables",
            "experiment=asv_tables model.phi=0.97",
            "experiment=recovery",
            "recovery=true 'model.phi=interval(0.9,0.99)' errors=t5 estimator.errors=normal",
            "model=asv model.phi=0.97 model.rho=-0.5 errors=t5 estimator=quadrature T=2500 replications=1000 seed=1",
            "-m model.phi=0.95,0.99 estimator=mixture estimator.m=2,3 errors=normal,t5 out=results/sweep",
            "experiment=asv_tables replications=100000 --dry-run",
            "experiment=asv_tables launcher=slurm_gpu launcher.partition=gpu shards=16 out=results/big",
        ),
        ("experiment", "model", "errors", "estimator", "launcher"),
    ),
    "simulate": Command(
        "simulate series from a model",
        "series.csv",
        ("model=asv model.rho=-0.75 errors=t5 T=1000", "model=sv replications=10 seed=7 out=results/series"),
        ("model", "errors"),
    ),
    "fit": Command(
        "fit one model to a date,close CSV file, or to sp500, nasdaq or wti",
        "fit.json, volatility.csv",
        (
            "sp500",
            "-m sp500 model=sv,asv errors=normal,t",
            "prices.csv model=asv estimator=mixture estimator.m=3 start=1996-01-03 first=2500 zeros=drop",
        ),
        ("model", "errors", "estimator"),
        takes="FILE",
    ),
    "report": Command(
        "rebuild the report of a study, or compare several",
        "report.html, tables.md, tables.tex, figures/",
        ("results/sweep", "results/asv_tables results/asv_tables_as_printed out=results/comparison"),
        takes="DIR...",
    ),
    "replay": Command(
        "make one replication of a study again, pass by pass",
        "series.csv, trace.csv",
        ("results/sweep", "results/sweep cell=3 replication=17"),
        takes="DIR",
    ),
    "bench": Command(
        "time svjax against a scalar C baseline on this machine (needs a C compiler)",
        "bench.json",
        ("", "devices=gpu replications=20000", "replications=200 sample=4 rounds=1"),
    ),
}

_FLAGS = """Flags:
  -m, --multirun        sweep settings given as lists, such as T=1000,2500 or T=range(1000,4000,1000)
  --cfg                 print the resolved settings and stop
  --config-dir DIR      also look for configs in DIR, laid out like svjax's conf folder"""


def general_help() -> str:
    listed = "\n".join(f"  {name:10}{command.does}" for name, command in COMMANDS.items())
    return (
        "svjax: Monte Carlo studies and estimation of stochastic-volatility models\n\n"
        f"Usage: svjax COMMAND [FILE] [key=value ...]\n\nCommands:\n{listed}\n\n"
        "Start with: svjax study experiment=asv_tables\nMore on a command: svjax COMMAND --help"
    )


def command_help(name: str) -> str:
    command = COMMANDS[name]
    sections = [
        f"svjax {name}: {command.does}",
        f"Usage: svjax {name} {command.takes + ' ' * bool(command.takes)}[key=value ...]",
        "Examples:\n" + "\n".join(f"  svjax {name} {example}".rstrip() for example in command.examples),
        *(f"{group}=\n{_choices(group)}" for group in command.groups),
        f"Other settings, with their defaults:\n{_settings(name)}",
        _FLAGS,
        f"Writes to out=DIR (default: a new folder under results/): {command.writes}",
    ]
    return "\n\n".join(sections)


def _choices(group: str) -> str:
    """Each config of the group, described by its first comment."""
    lines = []
    for path in sorted((shipped("conf") / group).glob("*.yaml")):
        comments = (line for line in path.read_text(encoding="utf-8").splitlines() if line.startswith("# "))
        lines.append(f"  {path.stem:16}{next(line[2:] for line in comments if '@package' not in line)}")
    return "\n".join(lines)


def _settings(name: str) -> str:
    """The paragraph of the command's config that follows its defaults list."""
    paragraphs = (shipped("conf") / f"{name}.yaml").read_text(encoding="utf-8").strip().split("\n\n")
    settings = next(paragraph for paragraph in paragraphs if not paragraph.startswith("defaults:"))
    return "\n".join(f"  {line.replace(': ', '=', 1)}" for line in settings.splitlines())
