# `mvce serve deployments/lake.yaml` keeps these datasets' ellipsoids current.
# docs/operations.md lists every key.
datasets:
  sensors:
    source: ../data/sensors  # relative to this file; `make serve` generates it
    watch: true  # refresh when files are added, changed or removed
    cron: "0 * * * *"  # and every hour
    timezone: UTC
    drift_threshold: 0.1  # emit mvce.version.drifted past a change of a tenth
    # Any fit option goes here too, such as:
    # columns: [x0, x1, x2]
