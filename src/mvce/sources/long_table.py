"""Notice a long table, whose one column of values holds several quantities."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import decoded, is_number, to_float64, to_numpy
from mvce.scan.dataset import Dataset
from mvce.sources.schema.choice import TEXT
from mvce.sources.transforms.labels import keys_in

_ROWS = 500  # that are looked at, in the first block and again in the last
_MOST_COLUMNS = 3  # the value, and perhaps a quality code and a time that is a number
_EXPLAINED = 0.75  # of the values' variance, by their tags
_VALUE = re.compile(r"(?i)(^|[\W_])(val(ue)?|reading)$")
_TAG = re.compile(r"(?i)tag|metric|measure|variable|param|signal|channel|quantity|field|sensor")


def long_table(dataset: Dataset) -> dict[str, dict[str, str]]:
    """For a result's `source`: the columns of tags and of values, if the data looks like that.

    It does if a few words repeat beside the values, and either their column is named as tags are,
    or each word has values of its own size.
    """
    columns = dataset.columns
    values = columns if len(columns) == 1 else list(filter(_VALUE.search, columns))
    texts = [name for name, reason in dataset.left_out.items() if reason == TEXT]
    if len(values) != 1 or len(columns) > _MOST_COLUMNS or not texts:
        return {}
    random, ends = np.random.default_rng(0), (dataset.blocks[0], dataset.blocks[-1])
    ids = np.unique([block.start + random.integers(block.rows, size=_ROWS) for block in ends])
    with suppress(InputError, KeyError, pa.ArrowException):  # these columns need not be readable
        rows = dataset.fetch(ids)
        if not is_number((column := decoded(rows[values[0]].combine_chunks())).type):
            return {}
        numbers = to_numpy(to_float64(column))
        for name in sorted(texts, key=lambda name: not _TAG.search(name)):
            tags, places = keys_in(pa.table([decoded(rows[name].combine_chunks())], [name]))
            named = _TAG.search(name) and _VALUE.search(values[0])
            if 1 < len(tags) <= len(ids) / 3 and (named or _differ(numbers, places)):
                return {"long_table": {"tag": name, "value": values[0]}}
    return {}


def _differ(numbers: Floats, places: Ints) -> bool:
    finite = np.isfinite(numbers)
    numbers, places = numbers[finite], places[finite]
    with np.errstate(all="ignore"):
        means = np.bincount(places, numbers) / np.bincount(places)
        return len(numbers) > 1 and bool(means[places].var() > _EXPLAINED * numbers.var())
