"""The rows outside an ellipsoid, or outside their group's: finding them, and saying why."""
