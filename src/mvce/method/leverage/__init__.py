"""Leverage scores and the choice of a sample.

An estimator returns the metric in which all rows have about unit covariance. With n rows, a
row's leverage is then |T(x − c)|²/n, plus 1/n if the centre is free.
"""

from collections.abc import Callable

from mvce.base.options import Options
from mvce.method.leverage.exact import exact_metric
from mvce.method.leverage.pilot import pilot_metric
from mvce.method.leverage.salsa import salsa_metric
from mvce.method.leverage.srht import srht_metric
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner

Estimator = Callable[[Scanner, Rows, Options], Metric]  # the rows are the pilot

ESTIMATORS: dict[str, Estimator] = {
    "pilot": pilot_metric,
    "exact": exact_metric,
    "srht": srht_metric,
    "salsa": salsa_metric,
}
