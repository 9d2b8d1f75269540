"""The memory budget of a process that has loaded Prefect and DuckDB. This file loads neither."""

from dataclasses import replace

from mvce.scan.scanner import Scanner

_LIBRARIES = 224 * 2**20
_LEAST = 320 * 2**20  # leaves the scans what the least budget leaves those of `mvce fit`
_ROOMY = 2**30  # from here on the budget's own slack holds the two, and no scan need be slowed


def beside_prefect(scanner: Scanner) -> Scanner:
    """The scanner, with room left in its budget for the flow's libraries."""
    if (memory := scanner.budget.memory) < _ROOMY:
        scanner.budget = replace(scanner.budget, memory=max(memory, _LEAST), libraries=_LIBRARIES)
    return scanner
