# The refresh flow on throw-away containers, with its home in a bucket. From the checkout's root:
#   docker build -f deployments/Dockerfile -t mvce .
#   pip install prefect-docker
#   prefect worker start --pool mvce-containers --type docker
#   prefect deploy --prefect-file deployments/work-pool.yaml --all
# Prefect stores everything in this file, so put no key in it.
name: mvce

pull: []  # the flow comes from the package in the image

deployments:
  - name: fleet  # keep the dataset's name: `mvce notify` looks for it
    description: Keeps the ellipsoid of `fleet` current.
    entrypoint: mvce.flows.refresh.refresh
    parameters:
      name: fleet
      sources: [s3://lake/fleet]
      home: s3://lake/mvce
      options: {by: device, time: time, window: 30d, guard: true, keep: 1000}
      drift_threshold: 0.1
    work_pool:
      name: mvce-containers
      job_variables:
        image: mvce
        image_pull_policy: IfNotPresent
        env:
          AWS_REGION: eu-north-1
        # For a pool of type kubernetes, push the image to a registry, and replace the rest with
        # the `service_account_name` whose role may use the bucket.
        auto_remove: true
        volumes: ["/etc/mvce/aws:/home/mvce/.aws:ro"]  # holds `credentials`; a role needs none
    concurrency_limit:  # runs that overlap are safe, and would only repeat each other's work
      limit: 1
      collision_strategy: ENQUEUE
    schedules:
      - cron: "0 * * * *"
        timezone: UTC
    triggers:
      - type: event
        name: Refresh fleet when it changes
        expect: [mvce.dataset.changed]
        match:
          prefect.resource.id: mvce.dataset.fleet
        for_each: [mvce.sender]
        # Events within 10 s of the first are dropped, so the run must start later than that.
        within: 10
        schedule_after: 12
