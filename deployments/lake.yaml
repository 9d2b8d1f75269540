# `make serve` generates the example fleet, stores its first two weeks, and serves this file. The
# service's first run then meets the day on which a sensor fails.
# docs/operations.md lists every key.
datasets:
  fleet:
    source: ../data/fleet  # relative to this file
    watch: true  # refresh when files are added, changed or removed
    cron: "0 * * * *"  # and every hour
    timezone: UTC
    drift_threshold: 0.1  # emit mvce.version.drifted past a change of a tenth
    # Any option of `mvce run` goes here too.
    by: device
    time: time
    window: 30d
    guard: true
    keep: 1000  # versions; incidents and held rows outlive them
