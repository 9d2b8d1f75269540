"""Which metadata file is an Iceberg table's current one: by its catalog, or from its folder."""

import re
from collections.abc import Callable
from typing import Any

from pyiceberg import exceptions
from pyiceberg.catalog import load_catalog

from mvce.base.errors import InputError, MvceError, TransientError, first_few
from mvce.sources.lakes.base import resolved
from mvce.sources.lakes.iceberg_io import TableFiles
from mvce.sources.storage import Storage

_NUMBERED = re.compile(r"v?(\d+)(-.*|\.gz)?\.metadata\.json")
_HINT = "version-hint.text"


def head_in_catalog(source: str) -> str:
    """The metadata file of iceberg://CATALOG/NAMESPACE/TABLE."""
    catalog, *name = source.split("/")[2:]
    own = {"py-io-impl": f"{TableFiles.__module__}.TableFiles", "init_catalog_tables": "false"}
    try:
        return resolved(load_catalog(catalog, **own).load_table(tuple(name)).metadata_location)
    except MvceError:
        raise
    except (exceptions.NoSuchTableError, exceptions.NoSuchNamespaceError):
        raise InputError(
            f"The Iceberg catalog {catalog!r} has no table {'.'.join(name)}. Check the name."
        ) from None
    except exceptions.NotInstalledError as why:
        raise InputError(f"Cannot read {source}. {why}") from None
    except Exception as why:  # each kind of catalog has its own, whose words may quote a password
        passing = OSError, exceptions.ServerError, exceptions.ServiceUnavailableError
        raise (TransientError if isinstance(why, passing) else InputError)(
            f"Cannot read {source} from its catalog ({type(why).__name__}). Check that {catalog!r} "
            "is running, and is set up in .pyiceberg.yaml or in PYICEBERG_CATALOG__* variables."
        ) from None


def head_in_folder(storage: Storage, folder: str, load: Callable[[str], Any]) -> str:
    """The metadata file with the highest number, unless another may be the current one."""
    names = storage.names(top := f"{folder}/metadata")
    number = {name: int(found[1]) for name in names if (found := _NUMBERED.fullmatch(name))}
    if _HINT in names:
        hint = TableFiles(None, storage, folder).read(f"{top}/{_HINT}").decode(errors="replace")
        stem = hint.strip().removesuffix(".metadata.json")
        if not stem.isdigit() and f"{stem}.metadata.json" in names:
            return (
                f"{top}/{stem}.metadata.json"  # a number may lag behind the files, and a name not
            )
    ordered, last = (
        sorted(number, key=lambda name: (number[name], name)),
        max([-1, *number.values()]),
    )
    heads = [name for name in ordered if number[name] == last]
    if len(heads) == 1:
        # A table that was dropped and made again shares its folder with the old one's files.
        head = load(f"{top}/{heads[0]}")
        known = {*heads, *(past.metadata_file.rpartition("/")[2] for past in head.metadata_log)}
        others = [name for name in ordered if name not in known]
        ends = dict.fromkeys([*others[:2], *others[-2:]])
        heads += [name for name in ends if load(f"{top}/{name}").table_uuid != head.table_uuid]
    if len(heads) != 1:
        among = first_few(heads or (name for name in names if ".metadata.json" in name), 3)
        raise InputError(
            f"The folder of the Iceberg table {folder} does not tell which metadata file is "
            f"current, of {among}. Give that file, or iceberg://CATALOG/NAMESPACE/TABLE."
        )
    return f"{top}/{heads[0]}"
