"""A version's fits by their places."""

from collections.abc import Sequence
from typing import cast

from mvce.base.keys import Key
from mvce.results.groups import Groups
from mvce.results.result import Result
from mvce.results.version import Version


def keys_of(version: Version) -> Sequence[Key]:
    """The key of each fit, in their order."""
    return version._keys if isinstance(version, Groups) else [()]


def fit_at(version: Version, place: int) -> Result:
    """One of the fits, without making the others."""
    return version._fits[place] if isinstance(version, Groups) else cast(Result, version)
