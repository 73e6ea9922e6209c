# Scrape the workers every 5 s. A deployment is a `prefix`, within a `namespace` if your scrapes add one.
# The thresholds for lag, latency and storms are starting points: set them from a normal day's figures.
groups:
  - name: riskfuse-protection
    interval: 5s
    rules:
      # Remembered for a day, so that a deployment whose workers have all gone is still missed.
      - record: prefix:riskfuse_partitions:max
        expr: max by (namespace, prefix) (max_over_time(riskfuse_partitions[1d]))

      - record: prefix:riskfuse_unprotected_partitions:count
        expr: |
          prefix:riskfuse_partitions:max
            - count by (namespace, prefix) (
                min by (namespace, prefix, partition) (riskfuse_commit_age_seconds) < 5
              )
          or prefix:riskfuse_partitions:max

      - alert: RiskfuseUnprotected
        expr: prefix:riskfuse_unprotected_partitions:count > 0
        for: 15s # longer than a failover
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: nothing is being decided on {{ $value }} of the partitions"
          runbook: docs/runbook.md#a-dead-worker

      - alert: RiskfuseNoWorkers
        expr: absent(riskfuse_partitions)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prometheus sees no riskfuse worker that has reached Kafka
          runbook: docs/runbook.md#a-dead-worker

      - alert: RiskfuseParked
        expr: max by (namespace, prefix, partition) (riskfuse_partition_state{state="parked"}) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: partition {{ $labels.partition }} is parked; `riskfuse status` gives the cure"
          runbook: docs/runbook.md#a-parked-partition

      - alert: RiskfuseBlind
        expr: max by (namespace, prefix, partition) (riskfuse_partition_state{state="blind"}) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: partition {{ $labels.partition }} cannot see some of its input"
          runbook: docs/runbook.md#a-blind-partition

      - alert: RiskfuseDelayed
        expr: max by (namespace, prefix, partition) (riskfuse_partition_state{state="behind"}) == 1
        for: 5s # two scrapes, so that catching up after a failover does not set it off
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: input waits over 2 s on partition {{ $labels.partition }}"
          runbook: docs/runbook.md#a-storm

      - alert: RiskfuseBehind
        expr: max by (namespace, prefix, partition) (riskfuse_lag_records) > 50000
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: partition {{ $labels.partition }} is {{ $value }} records behind"
          runbook: docs/runbook.md#a-storm

      - alert: RiskfuseSlowCommands
        expr: |
          histogram_quantile(0.99, sum by (namespace, prefix, le) (
            rate(riskfuse_command_latency_seconds_bucket{topic=~"executions|orders"}[2m])
          )) > 0.25
        for: 3m # longer than the rate's window, so that one failover does not set it off
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: over 1% of commands come more than 250 ms after their fill or order"
          runbook: docs/runbook.md#a-storm

      - alert: RiskfuseTriggerStorm
        # Single Side Protection triggers all day long.
        expr: sum by (namespace, prefix) (increase(riskfuse_triggers_total{protection!="ssp"}[1m])) > 100
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: over 100 triggers in a minute"
          runbook: docs/runbook.md#a-storm

  - name: riskfuse-workers
    interval: 15s
    rules:
      - alert: RiskfuseLoneWorker
        expr: count by (namespace, prefix) (riskfuse_partitions) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: one worker is left, with none to take over from it"
          runbook: docs/runbook.md#a-dead-worker

      - alert: RiskfuseUnstable
        # Each of these leaves members unprotected for a moment, too short for the alert above.
        expr: |
          sum by (namespace, prefix) (
            increase(riskfuse_rejoins_total[10m]) + changes(process_start_time_seconds{prefix!=""}[10m])
          ) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: workers keep restarting or dropping their state"
          runbook: docs/runbook.md#a-dead-worker

      - alert: RiskfuseBackgroundFailure
        expr: |
          count by (namespace, prefix) (
            increase(riskfuse_thread_errors_total[5m]) > 0 or increase(riskfuse_failed_snapshots_total[5m]) > 0
          )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: a worker's snapshots or background checks are failing"
          runbook: docs/runbook.md#a-dead-worker

      - alert: RiskfuseHoldsFailing
        expr: |
          count by (namespace, prefix) (
            riskfuse_holds_available == 0 or increase(riskfuse_holds_total{outcome="failed"}[5m]) > 0
          )
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: a worker cannot send holds, so gateways stop only at committed blocks"
          runbook: docs/runbook.md#an-upgrade

      - alert: RiskfuseMixedRules
        expr: count by (namespace, prefix) (count by (namespace, prefix, rules) (riskfuse_build_info)) > 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: workers with different rules versions are running together"
          runbook: docs/runbook.md#an-upgrade

  # A worker may count something before its first scrape, which `increase` misses. Hence each `unless`.
  - name: riskfuse-input
    interval: 15s
    rules:
      - alert: RiskfuseDeadLetters
        expr: |
          count by (namespace, prefix) (
            increase(riskfuse_dead_letters_total[10m]) > 0
            or (riskfuse_dead_letters_total > 0 unless riskfuse_dead_letters_total offset 10m)
          )
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: records could not be read, and were counted against no limit"
          runbook: docs/runbook.md#a-dead-letter

      - alert: RiskfuseInputLost
        expr: |
          count by (namespace, prefix) (
            increase(riskfuse_alerts_total{code=~"input_lost|record_skipped"}[10m]) > 0
            or (riskfuse_alerts_total{code=~"input_lost|record_skipped"} > 0 unless riskfuse_alerts_total offset 10m)
          )
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.prefix }}: a worker went on past input that was never decided"
          runbook: docs/runbook.md#retention

      - alert: RiskfuseLateEvents
        expr: sum by (namespace, prefix) (increase(riskfuse_late_events_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: events came too late to be counted"
          runbook: docs/runbook.md#late-or-misrouted-events

      - alert: RiskfuseClockAhead
        expr: sum by (namespace, prefix) (increase(riskfuse_alerts_total{code="clock_ahead"}[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: a sender's clock is over 5 s ahead of the brokers'"
          runbook: docs/runbook.md#late-or-misrouted-events

      - alert: RiskfuseMisrouted
        expr: sum by (namespace, prefix) (rate(riskfuse_forwarded_events_total[1m])) > 0
        for: 5m # some are forwarded whenever a settings change moves a firm
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.prefix }}: a sender keeps writing to the wrong partitions"
          runbook: docs/runbook.md#late-or-misrouted-events
