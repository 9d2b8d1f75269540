"""--where on partition keys alone, decided from the paths."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.schema.partitions import Partition, typed


class Pruning(NamedTuple):
    """What the paths decide."""

    keys: frozenset[str] = frozenset()  # those that the condition names, in lower case
    kept: frozenset[str] = frozenset()
    excluded: frozenset[str] = frozenset()


def prune_by_keys(
    partitions: Mapping[str, Partition],
    key_types: Mapping[str, str],
    options: Options,
    notation: Mapping[str, Any],
) -> Pruning:
    """Sort some paths by their keys. One that lacks a key may hold it as a column, and is left."""
    if options.where is None or not key_types:
        return Pruning()
    from mvce.sources.transforms.where import Where  # DuckDB is slow to load

    where = Where(options, notation=notation)
    names = where.names() or set()
    types = {key: type_ for key, type_ in key_types.items() if key.casefold() in names}
    paths = [path for path, partition in partitions.items() if types.keys() <= partition.keys()]
    if not paths or not names or names != {key.casefold() for key in types}:
        return Pruning()

    def value(path: str, key: str) -> str | None:
        found = typed(partitions[path][key], types[key])
        return None if found is None else str(found)

    try:
        places = where.holds_for([{key: value(p, key) for key in types} for p in paths], types)
    except InputError:  # the files may hold the keys too, in types that suit the condition
        return Pruning()
    kept = frozenset(paths[place] for place in places)
    return Pruning(frozenset(names), kept, frozenset(paths) - kept)
