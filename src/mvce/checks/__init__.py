"""`mvce.check`: the rows outside an ellipsoid. The plural leaves that name to the function."""

from dataclasses import fields

from mvce.options import Options

# A check reads data as a fit does, but the ellipsoid settles the columns.
CHECK_OPTIONS = (
    *(
        option.name
        for option in fields(Options)
        if option.metadata["stage"] == "ingest" and option.name not in ("columns", "exclude")
    ),
    "memory",
)
