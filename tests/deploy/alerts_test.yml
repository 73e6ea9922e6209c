# For `promtool test rules`. Each alert is seen both to fire and to keep quiet.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 5s

tests:
  - name: a failover is no alert, a partition that nobody takes is, and so are workers that have all gone
    interval: 5s
    input_series:
      - { series: 'riskfuse_partitions{prefix="a", instance="w1"}', values: 2x120 stale }
      - { series: 'riskfuse_partitions{prefix="a", instance="w2"}', values: 2x11 stale }
      - { series: 'riskfuse_commit_age_seconds{prefix="a", instance="w1", partition="0"}', values: 0.3x120 stale }
      - { series: 'riskfuse_commit_age_seconds{prefix="a", instance="w2", partition="1"}', values: 0.3x11 stale }
      # Taken over at 70 s; from 120 s on it commits nothing.
      - { series: 'riskfuse_commit_age_seconds{prefix="a", instance="w1", partition="1"}', values: _x14 0.3x9 5+5x96 stale }
    alert_rule_test:
      - { eval_time: 65s, alertname: RiskfuseUnprotected }
      - { eval_time: 115s, alertname: RiskfuseUnprotected }
      - eval_time: 140s
        alertname: RiskfuseUnprotected
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: nothing is being decided on 1 of the partitions"
              runbook: docs/runbook.md#a-dead-worker
      - { eval_time: 5m, alertname: RiskfuseLoneWorker }
      - eval_time: 7m
        alertname: RiskfuseLoneWorker
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: one worker is left, with none to take over from it"
              runbook: docs/runbook.md#a-dead-worker
      - { eval_time: 10m, alertname: RiskfuseNoWorkers }
      - eval_time: 12m
        alertname: RiskfuseNoWorkers
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Prometheus sees no riskfuse worker that has reached Kafka
              runbook: docs/runbook.md#a-dead-worker
      - eval_time: 90m
        alertname: RiskfuseUnprotected
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: nothing is being decided on 2 of the partitions"
              runbook: docs/runbook.md#a-dead-worker

  - name: neither a second owner nor another deployment covers for a missing partition
    interval: 5s
    input_series:
      - { series: 'riskfuse_partitions{namespace="live", prefix="a", instance="w1"}', values: 2x12 }
      - { series: 'riskfuse_commit_age_seconds{namespace="live", prefix="a", instance="w1", partition="0"}', values: 0.3x12 }
      - { series: 'riskfuse_commit_age_seconds{namespace="live", prefix="a", instance="w2", partition="0"}', values: 2x12 }
      - { series: 'riskfuse_commit_age_seconds{namespace="test", prefix="a", instance="w3", partition="1"}', values: 0.3x12 }
      - { series: 'riskfuse_commit_age_seconds{namespace="live", prefix="b", instance="w4", partition="1"}', values: 0.3x12 }
    promql_expr_test:
      - expr: prefix:riskfuse_unprotected_partitions:count
        eval_time: 1m
        exp_samples:
          - { labels: 'prefix:riskfuse_unprotected_partitions:count{namespace="live", prefix="a"}', value: 1 }

  - name: a parked or blind partition is an alert at once, and one that is behind at the second scrape
    interval: 5s
    input_series:
      - { series: 'riskfuse_partition_state{prefix="a", partition="0", state="parked"}', values: 0 0 1 1 }
      - { series: 'riskfuse_partition_state{prefix="a", partition="1", state="blind"}', values: 0 0 1 1 }
      - { series: 'riskfuse_partition_state{prefix="a", partition="2", state="behind"}', values: 1 0 1 1 }
      - { series: 'riskfuse_partition_state{prefix="a", partition="3", state="protected"}', values: 1 1 1 1 }
    alert_rule_test:
      - { eval_time: 5s, alertname: RiskfuseParked }
      - { eval_time: 5s, alertname: RiskfuseBlind }
      - { eval_time: 10s, alertname: RiskfuseDelayed }
      - eval_time: 10s
        alertname: RiskfuseParked
        exp_alerts:
          - exp_labels: { prefix: a, partition: "0", severity: critical }
            exp_annotations:
              summary: "a: partition 0 is parked; `riskfuse status` gives the cure"
              runbook: docs/runbook.md#a-parked-partition
      - eval_time: 10s
        alertname: RiskfuseBlind
        exp_alerts:
          - exp_labels: { prefix: a, partition: "1", severity: critical }
            exp_annotations:
              summary: "a: partition 1 cannot see some of its input"
              runbook: docs/runbook.md#a-blind-partition
      - eval_time: 15s
        alertname: RiskfuseDelayed
        exp_alerts:
          - exp_labels: { prefix: a, partition: "2", severity: critical }
            exp_annotations:
              summary: "a: input waits over 2 s on partition 2"
              runbook: docs/runbook.md#a-storm

  - name: a failing thread, a failed snapshot and a skipped record
    interval: 1m
    input_series:
      - { series: 'riskfuse_thread_errors_total{prefix="a", thread="registry-ids"}', values: 0 0 1x20 }
      - { series: 'riskfuse_failed_snapshots_total{prefix="a"}', values: 0x11 1x10 }
      - { series: 'riskfuse_alerts_total{prefix="a", code="record_skipped"}', values: 0 0 1x20 }
    alert_rule_test:
      - { eval_time: 10m, alertname: RiskfuseBackgroundFailure }
      - eval_time: 3m
        alertname: RiskfuseBackgroundFailure
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a worker's snapshots or background checks are failing"
              runbook: docs/runbook.md#a-dead-worker
      - eval_time: 13m
        alertname: RiskfuseBackgroundFailure
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a worker's snapshots or background checks are failing"
              runbook: docs/runbook.md#a-dead-worker
      - eval_time: 3m
        alertname: RiskfuseInputLost
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: a worker went on past input that was never decided"
              runbook: docs/runbook.md#retention

  - name: no holds topic, and later a hold that fails
    interval: 1m
    input_series:
      - { series: 'riskfuse_holds_available{prefix="a"}', values: 0x4 1x20 }
      - { series: 'riskfuse_holds_total{prefix="a", outcome="failed"}', values: 0x11 1x10 }
      - { series: 'riskfuse_holds_total{prefix="a", outcome="skipped"}', values: 0+5x20 }
    alert_rule_test:
      - { eval_time: 10m, alertname: RiskfuseHoldsFailing }
      - eval_time: 3m
        alertname: RiskfuseHoldsFailing
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a worker cannot send holds, so gateways stop only at committed blocks"
              runbook: docs/runbook.md#an-upgrade
      - eval_time: 14m
        alertname: RiskfuseHoldsFailing
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a worker cannot send holds, so gateways stop only at committed blocks"
              runbook: docs/runbook.md#an-upgrade

  - name: a storm
    interval: 15s
    input_series:
      - { series: 'riskfuse_lag_records{prefix="a", partition="0"}', values: 0 90000 0x10 }
      - { series: 'riskfuse_lag_records{prefix="a", partition="1"}', values: 0x3 60000x8 }
      - { series: 'riskfuse_triggers_total{prefix="a", protection="ssp"}', values: 0+500x12 }
      - { series: 'riskfuse_triggers_total{prefix="a", protection="arm"}', values: 0+5x7 100+60x4 }
      # One slow command at 1 minute; one in eleven from 10 minutes on.
      - { series: 'riskfuse_command_latency_seconds_bucket{prefix="a", topic="executions", le="0.25"}', values: 0+1x39 40+10x24 }
      - { series: 'riskfuse_command_latency_seconds_bucket{prefix="a", topic="executions", le="5.0"}', values: 0+1x3 5+1x35 41+11x24 }
      - { series: 'riskfuse_command_latency_seconds_bucket{prefix="a", topic="executions", le="+Inf"}', values: 0+1x3 5+1x35 41+11x24 }
    alert_rule_test:
      - { eval_time: 50s, alertname: RiskfuseBehind }
      - eval_time: 2m
        alertname: RiskfuseBehind
        exp_alerts:
          - exp_labels: { prefix: a, partition: "1", severity: critical }
            exp_annotations:
              summary: "a: partition 1 is 60000 records behind"
              runbook: docs/runbook.md#a-storm
      - { eval_time: 100s, alertname: RiskfuseTriggerStorm }
      - eval_time: 3m
        alertname: RiskfuseTriggerStorm
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: over 100 triggers in a minute"
              runbook: docs/runbook.md#a-storm
      - { eval_time: 2m, alertname: RiskfuseSlowCommands }
      - { eval_time: 245s, alertname: RiskfuseSlowCommands }
      - eval_time: 15m
        alertname: RiskfuseSlowCommands
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: over 1% of commands come more than 250 ms after their fill or order"
              runbook: docs/runbook.md#a-storm

  - name: restarts, rejoins and a mixed upgrade
    interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{prefix="a", instance="w1"}', values: 1 1 2 2 2 3 3 3 3 }
      - { series: 'riskfuse_rejoins_total{prefix="a", instance="w1"}', values: 0 0 0 0 0 0 1 2 2 }
      - { series: 'process_start_time_seconds{job="other"}', values: 1+1x8 }
      - { series: 'riskfuse_build_info{prefix="a", instance="w1", version="1", rules="1"}', values: 1x8 }
      - { series: 'riskfuse_build_info{prefix="a", instance="w2", version="2", rules="1"}', values: 1x8 }
      - { series: 'riskfuse_build_info{prefix="a", instance="w3", version="3", rules="2"}', values: _x5 1x3 }
    alert_rule_test:
      - { eval_time: 5m, alertname: RiskfuseUnstable }
      - eval_time: 8m
        alertname: RiskfuseUnstable
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: workers keep restarting or dropping their state"
              runbook: docs/runbook.md#a-dead-worker
      - { eval_time: 4m, alertname: RiskfuseMixedRules }
      - eval_time: 6m
        alertname: RiskfuseMixedRules
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: workers with different rules versions are running together"
              runbook: docs/runbook.md#an-upgrade

  - name: one dead letter or loss is enough, even before a worker's first scrape
    interval: 1m
    input_series:
      - { series: 'riskfuse_dead_letters_total{prefix="a"}', values: 1x19 2x20 }
      - { series: 'riskfuse_alerts_total{prefix="a", code="input_lost"}', values: 1x19 2x20 }
      - { series: 'riskfuse_alerts_total{prefix="a", code="unknown_size"}', values: 0+1x40 }
    alert_rule_test:
      - &dead
        eval_time: 1m
        alertname: RiskfuseDeadLetters
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: records could not be read, and were counted against no limit"
              runbook: docs/runbook.md#a-dead-letter
      - &lost
        eval_time: 1m
        alertname: RiskfuseInputLost
        exp_alerts:
          - exp_labels: { prefix: a, severity: critical }
            exp_annotations:
              summary: "a: a worker went on past input that was never decided"
              runbook: docs/runbook.md#retention
      - { eval_time: 15m, alertname: RiskfuseDeadLetters }
      - { eval_time: 15m, alertname: RiskfuseInputLost }
      - { <<: *dead, eval_time: 21m }
      - { <<: *lost, eval_time: 21m }

  - name: faulty senders
    interval: 15s
    input_series:
      - { series: 'riskfuse_late_events_total{prefix="a"}', values: 0x39 1x30 }
      - { series: 'riskfuse_alerts_total{prefix="a", code="clock_ahead"}', values: 0x39 1x30 }
      - { series: 'riskfuse_alerts_total{prefix="a", code="unknown_size"}', values: 0+1x70 }
      # A firm is moved at 1 minute; from 10 minutes on a sender is wrong.
      - { series: 'riskfuse_forwarded_events_total{prefix="a"}', values: 0x3 900x35 901+1x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: RiskfuseLateEvents }
      - eval_time: 11m
        alertname: RiskfuseLateEvents
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: events came too late to be counted"
              runbook: docs/runbook.md#late-or-misrouted-events
      - { eval_time: 9m, alertname: RiskfuseClockAhead }
      - eval_time: 11m
        alertname: RiskfuseClockAhead
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a sender's clock is over 5 s ahead of the brokers'"
              runbook: docs/runbook.md#late-or-misrouted-events
      - { eval_time: 90s, alertname: RiskfuseMisrouted }
      - { eval_time: 375s, alertname: RiskfuseMisrouted }
      - eval_time: 16m
        alertname: RiskfuseMisrouted
        exp_alerts:
          - exp_labels: { prefix: a, severity: warning }
            exp_annotations:
              summary: "a: a sender keeps writing to the wrong partitions"
              runbook: docs/runbook.md#late-or-misrouted-events
