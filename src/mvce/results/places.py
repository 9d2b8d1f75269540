"""Where the views still find these."""

from mvce.results.groups import fit_at, keys_of

__all__ = ["fit_at", "keys_of"]
