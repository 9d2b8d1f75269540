format: 1
datasets:
  square:
    source: [/lake/square, s3://bucket/square/]
    cron: "0 * * * *"
    timezone: Europe/Paris
    watch: true
    drift_threshold: 0.1
    columns: [x, y]
    sample-size: 2%
    repair: false
    memory: 512MiB
  plane:
    source: /lake/plane.csv
    where: kind = 'a'
    centered: true
    trim: 1
