"""Axes and shadows that stay accurate when the columns' scales are far apart.

Throughout, x − c = A·u + B·v for |u| ≤ 1 and |v| ≤ 1: A spans the ellipsoid, and B is the
flat's thickness. Each of their rows is accurate to its own scale, and each step keeps that.
SciPy is imported where it is used, so that reading a result does not wait for it.
"""

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import MvceError
from mvce.numerics.linalg.metric import ROUNDOFF, Metric
from mvce.numerics.linalg.pivoted_lq import norms


def principal(A: Floats) -> tuple[Floats, Floats]:
    """The singular values of A, largest first, and its left singular vectors as rows.

    The usual SVD errs by a share of the largest value. Jacobi's errs by a share of each.
    """
    from scipy.linalg.lapack import dgejsv

    if not A.shape[1]:
        return np.empty(0), A.T.copy()
    # In LAPACK's letters: JOBA=F (any scaling), JOBU=U, JOBV=V, JOBR=N (keep the tiny values).
    values, U, _, scaling, _, failed = dgejsv(A, joba=2, jobu=0, jobv=0, jobr=0, jobt=0, jobp=0)
    if failed:
        raise MvceError("The ellipsoid's axes did not converge. Its `transform` still holds.")
    order = np.argsort(-values, kind="stable")
    axes = U.T[order]
    lead = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return values[order] * (scaling[0] / scaling[1]), axes * np.sign(lead)[:, None] + 0.0


def shadow(metric: Metric, columns: list[int]) -> Metric:
    """The projection on some columns. It holds the projection of every point that is inside."""
    from scipy.linalg import solve_triangular

    from mvce.numerics.linalg.frame import FLAT

    both = metric.inverse[columns]
    size = norms(both)
    Q, R = np.linalg.qr((both / size[:, None]).T)
    # In these coordinates a point is cos·u + sin·v, so each is mostly along the flat or across it.
    U, cosines, _ = np.linalg.svd(Q[: metric.rank].T, full_matrices=len(columns) > metric.rank)
    r = int((cosines**2 > 0.5).sum())
    Z = solve_triangular(R, U).T / size
    sine = np.linalg.norm(Q[metric.rank :] @ U[:, :r])
    # A and B differ in size by about FLAT, and finding them together costs that many digits.
    margin = 1 + 2 * metric.error() + (ROUNDOFF / FLAT if len(metric.flat) else 0)
    along, across = (1 + sine) * margin, (1 + cosines[r:].max(initial=0)) * margin
    return Metric(metric.center[columns], Z[:r] / along, Z[r:] / across)
