"""What is asked of a design, besides the fit options."""

from numbers import Integral
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.transforms.terms import ModelName

MOST_RUNS = 1_000_000


class Request(NamedTuple):
    """The arguments of `mvce.design`."""

    runs: int
    model: ModelName
    factors: tuple[str, ...]
    distinct: bool
    augment: Any

    @staticmethod
    def of(runs: Any, model: Any, factors: Any, distinct: Any, augment: Any) -> "Request":
        """The same, checked."""
        if (
            isinstance(runs, bool)
            or not isinstance(runs, Integral)
            or not 0 < int(runs) <= MOST_RUNS
        ):
            raise InputError(
                f"--runs must be a whole number from 1 to {MOST_RUNS:,}, not {runs!r}."
            )
        if not isinstance(model, str) or model not in get_args(ModelName):
            raise InputError(
                f"--model must be one of {', '.join(get_args(ModelName))}, not {model!r}."
            )
        if not isinstance(distinct, bool | np.bool_):
            raise InputError(f"--distinct must be true or false, not {distinct!r}.")
        try:
            names = Options(exclude=factors).exclude or ()  # every list of names is read alike
        except InputError:
            raise InputError(f"--factors must be a list of names, not {factors!r}.") from None
        return Request(
            int(runs), cast(ModelName, model), tuple(dict.fromkeys(names)), bool(distinct), augment
        )
