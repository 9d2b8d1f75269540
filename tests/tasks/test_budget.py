import re

import numpy as np
import pytest

from mvce import InputError
from mvce.base.options import Options
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.tasks.cluster import beside_prefect


def budgets(mebibytes):
    """A fit's, and a run's."""
    scanner = Scanner(open_dataset(np.eye(3), Options()), mebibytes * 2**20)
    return scanner.budget, beside_prefect(scanner).budget


@pytest.mark.parametrize(("run", "fit"), [(256, 256), (320, 256), (512, 448), (1024, 1024)])
def test_a_run_scans_as_a_fit_with_less_memory_does(run, fit):
    ours, theirs = budgets(run)[1], budgets(fit)[0]
    assert (ours.rows, ours.reading) == (theirs.rows, theirs.reading)


def test_the_budget_that_a_refusal_asks_for_is_enough():
    with pytest.raises(InputError) as refusal:
        budgets(256)[1].require_rows(500_000, "This", "--sample-size")
    asked = int(re.search(r"--memory to (\d+)MiB", str(refusal.value))[1])
    assert budgets(asked)[1].rows >= 500_000
