"""The file that `mvce serve` reads. Every mistake in it is reported with its key."""

import math
import os
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import available_timezones

import yaml

from mvce.errors import InputError, suggestion
from mvce.options import Options, flag
from mvce.service.settings import NO_TELEMETRY, environment
from mvce.sources.storage.locations import absolute
from mvce.store import check_name
from mvce.tasks.cluster import check_dask

FORMAT = 1
_OPTIONS = [option.name for option in fields(Options)]
_SHAPE = "Each dataset is a name under `datasets:`, with `source: PATH` under it."


@dataclass(frozen=True)
class Served:
    """A dataset that the service keeps current."""

    name: str
    source: tuple[str, ...]  # absolute paths, globs or URLs
    options: Options = field(default_factory=Options)
    cron: str | None = None
    timezone: str | None = None
    watch: bool = False
    dask: str | None = None
    drift_threshold: float | None = None

    def parameters(self, home: Path) -> dict[str, Any]:
        """The arguments of its flow runs."""
        return {
            "name": self.name,
            "sources": list(self.source),
            "home": str(home),
            "options": self.options.changed(),
            "dask": self.dask,
            "drift_threshold": self.drift_threshold,
        }


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and reads keys as written: YAML takes `no` or `007` for others."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def read_config(path: Path) -> list[Served]:
    """The datasets in a file. Relative sources start from the file's folder."""
    document, mistakes = _parse(path), []
    for key in document.keys() - {"datasets", "format"}:
        mistakes.append(f"{key}: there is no such key.{suggestion(key, ['datasets'])}")
    if document.get("format", FORMAT) != FORMAT:
        mistakes.append(f"format: this mvce reads format {FORMAT} alone. Upgrade mvce.")
    entries = document.get("datasets")
    if not (isinstance(entries, dict) and entries):
        mistakes.append(f"datasets: there must be at least one. {_SHAPE}")
        entries = {}
    folded: dict[str, str] = {}
    for name in entries:
        if (first := folded.setdefault(name.casefold(), name)) != name:
            mistakes.append(f"datasets.{name}: differs from {first!r} only in case. Rename it.")
    base = path.absolute().parent
    datasets = [_dataset(name, entry, base, mistakes) for name, entry in entries.items()]
    if mistakes:
        lead = " " if len(mistakes) == 1 else "\n  "
        raise InputError(f"{path}:" + "".join(lead + mistake for mistake in mistakes))
    return [dataset for dataset in datasets if dataset]


def _parse(path: Path) -> dict[str, Any]:
    try:
        document = yaml.load(path.read_bytes(), _Loader)
    except OSError as why:
        raise InputError(f"Cannot read {path}: {why.strerror}. Check the path.") from None
    except yaml.MarkedYAMLError as why:
        line = why.problem_mark.line + 1 if why.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: {why.problem}. Check the indentation, and put quotes around "
            "any value with a '*' or a ':' in it."
        ) from None
    except (yaml.YAMLError, ValueError) as why:
        raise InputError(f"{path} is not a YAML file: {str(why).splitlines()[0]}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} has no `datasets:` key. {_SHAPE}")
    return document


def _dataset(name: str, entry: Any, base: Path, mistakes: list[str]) -> Served | None:
    """One dataset, or None after adding to the mistakes."""
    before = len(mistakes)

    def checked(key: str, read: Callable[..., Any], *args: Any) -> Any:
        try:
            return read(*args)
        except ValueError as why:
            mistakes.append(f"datasets.{name}{key}: {_in_keys(str(why))}")

    checked("", check_name, name)
    if not isinstance(entry, dict) or entry.get("source") is None:
        mistakes.append(f"datasets.{name}.source: is missing. {_SHAPE}")
    readers: Mapping[str, Callable[[Any], Any]] = {
        "source": lambda value: _sources(value, base),
        "cron": _cron,
        "timezone": _timezone,
        "watch": _switch,
        "dask": check_dask,
        "drift_threshold": _threshold,
    }
    values, options = {}, {}
    for written, value in entry.items() if isinstance(entry, dict) else ():
        key = written.replace("-", "_")  # as the flag is spelled
        if key in _OPTIONS:
            options[key] = value
        elif key not in readers:
            hint = suggestion(key, [*readers, *_OPTIONS])
            mistakes.append(f"datasets.{name}.{written}: there is no such key.{hint}")
        elif value is not None:
            values[key] = checked(f".{written}", readers[key], value)
    if "timezone" in values and "cron" not in values:
        mistakes.append(f"datasets.{name}.timezone: applies to cron alone. Add that, or drop it.")
    try:
        values["options"] = Options.of(options)
    except InputError as why:
        named = [key for key in options if str(why).startswith(flag(key) + " ")]
        mistakes.append(".".join(["datasets", name, *named]) + f": {_in_keys(str(why))}")
    return Served(name, **values) if len(mistakes) == before else None


def _in_keys(message: str) -> str:
    """A message about flags, with each spelled as its key in the file."""
    keys = {flag(name): name for name in (*_OPTIONS, "dask")}
    return re.sub(r"--[a-z-]+", lambda found: keys.get(found[0], found[0]), message)


def _sources(value: Any, base: Path) -> tuple[str, ...]:
    sources = value if isinstance(value, list) else [value]
    if not (sources and all(isinstance(source, str) and source for source in sources)):
        raise ValueError(f"must be a file, folder, glob or URL, or a list of them, not {value!r}.")
    return tuple(absolute(source, base) for source in sources)


def _cron(value: Any) -> str:
    # Prefect is the judge, but importing it makes its home folder, and nothing may be written yet.
    with (
        TemporaryDirectory() as scratch,
        environment({**NO_TELEMETRY, "PREFECT_HOME": os.environ.get("PREFECT_HOME") or scratch}),
    ):
        from prefect.client.schemas.schedules import CronSchedule

    try:
        return CronSchedule(cron=value).cron
    except ValueError:
        raise ValueError(
            f'must be a cron schedule, such as "0 * * * *" for every hour, not {value!r}.'
        ) from None


def _timezone(value: Any) -> str:
    if not isinstance(value, str) or value not in available_timezones():
        hint = suggestion(str(value), available_timezones())
        raise ValueError(f"must be a time zone such as Europe/Paris, not {value!r}.{hint}")
    return value


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r}.")
    return value


def _threshold(value: Any) -> float:
    """YAML reads 1e-2 as text, so text is taken too."""
    try:
        if not isinstance(value, bool) and 0 <= float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"must be a number, 0 or more, such as 0.1 for a tenth, not {value!r}.")
