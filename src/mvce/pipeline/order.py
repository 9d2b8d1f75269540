"""The name under which designs know the chain."""

from mvce.pipeline.chain import Fitted
from mvce.pipeline.chain import fit_one as run_stages

__all__ = ["Fitted", "run_stages"]
