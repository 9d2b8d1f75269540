"""The file that `mvce serve` reads. Every mistake in it is reported with its key."""

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any
from zoneinfo import available_timezones

import yaml
from pydantic import BaseModel, Field, PlainValidator, TypeAdapter, ValidationError, ValidationInfo

from mvce.base.errors import InputError, suggestion
from mvce.base.options import Options, flag
from mvce.pipeline.store.home import Home, check_name
from mvce.service.settings import NO_TELEMETRY, away_from_dotenv, environment
from mvce.sources.storage.locations import absolute
from mvce.tasks.cluster import check_dask

FORMAT = 1
_OPTIONS = [option.name for option in fields(Options)]
_SWITCHES = [option.name for option in fields(Options) if option.metadata["metavar"] is None]
_UNSET = ("", "null", "~")  # as a key's whole value, without quotes
_SHAPE = "Each dataset is a name under `datasets:`, with `source: PATH` under it."


def _sources(value: Any, info: ValidationInfo[Path]) -> tuple[str, ...]:
    sources = value if isinstance(value, list) else [value]
    if not (sources and all(isinstance(source, str) and source for source in sources)):
        raise ValueError(f"must be a file, folder, glob or URL, or a list of them, not {value!r}.")
    return tuple(absolute(source, info.context) for source in sources)


def _options(values: dict[str, Any]) -> Options:
    """Options parse text, as flags give it, but a switch's flag has none."""
    for name in values.keys() & _SWITCHES:
        with suppress(ValidationError):  # the option then refuses the text
            values[name] = TypeAdapter(bool).validate_python(values[name])
    return Options.of(values)


def _cron(value: Any) -> str:
    # Prefect is the judge, but importing it makes its home folder, and nothing may be written yet.
    with (
        TemporaryDirectory() as scratch,
        environment({**NO_TELEMETRY, "PREFECT_HOME": scratch}),
        away_from_dotenv(),
    ):
        from prefect.client.schemas.schedules import CronSchedule
    return CronSchedule(cron=value).cron


def _timezone(value: Any, info: ValidationInfo) -> str:
    if str(value) not in available_timezones():
        hint = suggestion(str(value), available_timezones())
        raise ValueError(f"must be a time zone such as Europe/Paris, not {value!r}.{hint}")
    if info.data.get("cron", "refused") is None:
        raise ValueError("applies to cron alone. Add that, or drop it.")
    return str(value)


class Served(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """A dataset that the service keeps current. A description says what its key must be."""

    name: Annotated[str, PlainValidator(check_name)]
    source: Annotated[tuple[str, ...], PlainValidator(_sources)]  # absolute paths, globs or URLs
    options: Annotated[Options, PlainValidator(_options)]
    cron: Annotated[str | None, PlainValidator(_cron)] = Field(
        None, description='a cron schedule, such as "0 * * * *" for every hour'
    )
    timezone: Annotated[str | None, PlainValidator(_timezone)] = None
    watch: bool = Field(False, description="true or false")
    dask: Annotated[str | None, PlainValidator(check_dask)] = None
    drift_threshold: float | None = Field(
        None, ge=0, description="a number, 0 or more, such as 0.1 for a tenth"
    )

    def parameters(self, home: Home) -> dict[str, Any]:
        """The arguments of its flow runs."""
        return {
            "name": self.name,
            "sources": list(self.source),
            "home": str(home),
            "options": self.options.changed(),
            "dask": self.dask,
            "drift_threshold": self.drift_threshold,
        }


_KEYS = [*(key for key in Served.model_fields if key not in ("name", "options")), *_OPTIONS]


class _Loader(yaml.BaseLoader):
    """Reads every key and value as the text that was typed, where YAML takes `NO` for false and
    `010` for 8. The key's own type converts it. A repeated key is refused."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        found: dict[Hashable, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal("a key must be a name", key)
            if key.value in found:
                raise _refusal(f"the key {key.value!r} is given twice", key)
            unset = value.value in _UNSET and not value.style
            found[key.value] = None if unset else self.construct_object(value)
        shared = found.pop("<<", [])
        for defaults in shared if isinstance(shared, list) else [shared]:
            if not isinstance(defaults, dict):
                raise _refusal("<< must name a set of keys", node)
            found = defaults | found
        return found


def _refusal(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def read_config(path: Path) -> list[Served]:
    """The datasets in a file. Relative sources start from the file's folder."""
    document, mistakes = _parse(path), []
    for key in document.keys() - {"datasets", "format"}:
        mistakes.append(f"{key}: there is no such key.{suggestion(key, ['datasets'])}")
    if document.get("format") not in (None, str(FORMAT)):
        mistakes.append(f"format: this mvce reads format {FORMAT} alone. Upgrade mvce.")
    entries = document.get("datasets")
    if not (isinstance(entries, dict) and entries):
        mistakes.append(f"datasets: there must be at least one. {_SHAPE}")
        entries = {}
    datasets, folded = [], dict[str, str]()
    for name, entry in entries.items():
        if (first := folded.setdefault(name.casefold(), name)) != name:
            mistakes.append(f"datasets.{name}: differs from {first!r} only in case. Rename it.")
        values = {"name": name, "options": {}}
        for written, value in entry.items() if isinstance(entry, dict) else ():
            if (key := written.replace("-", "_")) not in _KEYS:  # as a flag is spelled
                hint = suggestion(key, _KEYS)
                mistakes.append(f"datasets.{name}.{written}: there is no such key.{hint}")
            elif not _is_flat(value):
                mistakes.append(f"datasets.{name}.{written}: is nested. Give a value, or a list.")
            elif value is not None:
                (values["options"] if key in _OPTIONS else values)[key] = value
        try:
            datasets.append(Served.model_validate(values, context=path.absolute().parent))
        except ValidationError as why:
            mistakes += (f"datasets.{name}{mistake}" for mistake in _explained(why))
    if mistakes:
        lead = " " if len(mistakes) == 1 else "\n  "
        raise InputError(f"{path}:" + "".join(lead + mistake for mistake in mistakes))
    return datasets


def _parse(path: Path) -> dict[str, Any]:
    try:
        document = yaml.load(path.read_bytes(), _Loader)
    except OSError as why:
        raise InputError(f"Cannot read {path}: {why.strerror}. Check the path.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. {_SHAPE}") from None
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


def _is_flat(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, str | None) for item in items)


def _explained(invalid: ValidationError) -> Iterator[str]:
    """Each mistake in a dataset, as `.key: what is wrong`."""
    for error in invalid.errors():
        key, message = str(error["loc"][0]), str(error.get("ctx", {}).get("error"))
        if error["type"] == "missing":
            message = f"is missing. {_SHAPE}"
        elif expected := Served.model_fields[key].description:
            message = f"must be {expected}, not {error['input']!r}."
        elif key == "options":
            key = next((name for name in _OPTIONS if message.startswith(f"{flag(name)} ")), "")
        yield f"{f'.{key}' if key in _KEYS else ''}: {_in_keys(message)}"


def _in_keys(message: str) -> str:
    """A message about flags, with each spelled as its key in the file."""
    keys = {flag(name): name for name in (*_OPTIONS, "dask")}
    return re.sub(r"--[a-z-]+", lambda found: keys.get(found[0], found[0]), message)
