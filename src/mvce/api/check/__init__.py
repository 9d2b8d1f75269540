"""`mvce.check`: the rows outside an ellipsoid. The plural leaves that name to the function."""

from mvce.base.options import options_in

# A check reads data as a fit does, but the ellipsoid settles the columns.
READING_OPTIONS = tuple(name for name in options_in("ingest") if name not in ("columns", "exclude"))
CHECK_OPTIONS = (*READING_OPTIONS, "memory", "id", "alarm_at")
