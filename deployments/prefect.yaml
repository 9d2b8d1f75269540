# The refresh flow, for a team's own Prefect server and process worker. From the checkout's root:
#   prefect worker start --pool mvce --type process
#   prefect deploy --prefect-file deployments/prefect.yaml --all
# The worker needs mvce installed, and must see the source and the home folder at these paths.
name: mvce

build:
  # A run starts in a temporary folder, so paths must be absolute. Your own need no such step.
  - prefect.deployments.steps.run_shell_script:
      id: here
      script: pwd
      stream_output: false

pull: []  # the flow comes from the installed package

deployments:
  - name: fleet  # keep the dataset's name: `mvce notify` looks for it
    description: Keeps the ellipsoid of `fleet` current.
    entrypoint: mvce.flows.refresh.refresh
    parameters:
      name: fleet
      sources: ["{{ here.stdout }}/data/fleet"]
      home: "{{ here.stdout }}/.mvce"
      options: {by: device, time: time, window: 30d, guard: true, keep: 1000}
      drift_threshold: 0.1
    work_pool:
      name: mvce
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE  # CANCEL_NEW would lose an event that comes during a run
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
