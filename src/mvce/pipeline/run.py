"""The name under which designs know the meter."""

from mvce.pipeline.meter import Meter as Run

__all__ = ["Run"]
