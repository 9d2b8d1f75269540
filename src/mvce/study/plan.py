"""What a study is to measure, checked before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mvce.base.errors import InputError
from mvce.base.options import Options

KINDS = ("sampling", "fixed-point")
Record = dict[str, Any]  # one row of a study's table


class Cell(NamedTuple):
    """The unit of work that is cached."""

    method: str
    settings: tuple[int | str | float, ...]  # a sample size, or values of δ and a time limit
    seed: int

    def __str__(self) -> str:
        return " ".join([self.method, *map(str, self.settings[:1]), f"seed {self.seed}"])


@dataclass(frozen=True)
class Plan:
    """A study. Its fields are JSON values, since they are the flow's parameters."""

    kind: str = "sampling"
    families: Sequence[str] = ()  # each is generated and studied; or else
    sources: Sequence[str] = ()  # these make one dataset
    rows: int = 100_000
    dims: int = 20
    samplers: Sequence[str] = ("top", "leverage", "uniform")
    sizes: Sequence[int | str] = ("0.1%", "0.3%", "1%", "3%", "10%")
    seeds: int = 3
    deltas: Sequence[float] = (1e-2, 1e-3, 1e-4)
    limit: float = 60.0  # seconds, for a run of Fixed Point
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"--kind must be one of {', '.join(KINDS)}, not {self.kind!r}.")
        if bool(self.families) == bool(self.sources):
            raise InputError("A study takes generated families or sources. Give one or the other.")
        for name in "rows", "dims", "seeds", "limit":
            if not getattr(self, name) > 0:
                raise InputError(f"--{name} must be more than 0, not {getattr(self, name)}.")
        for name, option in ("samplers", "sampler"), ("sizes", "sample_size"), ("deltas", "tol"):
            object.__setattr__(self, name, _each(name, option, getattr(self, name)))
        self.fit_options()

    def fit_options(self, **changes: Any) -> Options:
        """The paper's setting, less what the study's own options and then `changes` replace."""
        solver = "wa" if self.kind == "fixed-point" else "wa-newton"
        paper = {"centered": True, "scores": "exact", "solver": solver}
        return Options.of({**paper, **self.options, **changes})

    def plain_options(self, **changes: Any) -> Options:
        """For the default fit of the same problem, which is repaired and proven."""
        method = dict.fromkeys(("scores", "solver", "start", "tol"))
        return self.fit_options(**{**method, **changes})

    @property
    def seed_range(self) -> range:
        first = self.fit_options().seed
        return range(first, first + self.seeds)


def _each(name: str, option: str, values: Sequence[Any]) -> tuple[Any, ...]:
    """Values that are checked and normalised as a fit option's are, each once."""
    if not values:
        raise InputError(f"--{name} needs at least one value.")
    try:
        return tuple(dict.fromkeys(getattr(Options.of({option: each}), option) for each in values))
    except InputError as why:
        raise InputError(f"Each of --{name} {str(why).partition(' ')[2]}") from None
