# promtool test rules alerts.test.yml
# Each rule is seen to stay quiet through a near miss, and then to fire. A sample is a minute.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: one ready worker is enough
    interval: 1m
    input_series:
      - series: stream_risk_ready{job="stream-risk",instance="a"}
        values: 0x40
      - series: stream_risk_ready{job="stream-risk",instance="b"}
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: StreamRiskNoWorkerReady, eval_time: 12m, exp_alerts: []}
      - alertname: StreamRiskNoWorkerReady
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker is publishing risk figures"}

  - name: a quick restart is not an outage
    interval: 1m
    input_series:
      - series: up{job="stream-risk",instance="a"}
        values: 1 0 1x8 0x30
    alert_rule_test:
      - {alertname: StreamRiskWorkerDown, eval_time: 2m, exp_alerts: []}
      - alertname: StreamRiskWorkerDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "Prometheus cannot scrape a"}

  - name: a rebalance is not a fault
    interval: 1m
    input_series:
      - series: stream_risk_ready{job="stream-risk",instance="a"}
        values: 1 0 0 1x6 0x30
    alert_rule_test:
      - {alertname: StreamRiskWorkerNotReady, eval_time: 2m, exp_alerts: []}
      - alertname: StreamRiskWorkerNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "a is not publishing"}

  - name: a stall fires at once
    interval: 1m
    input_series:
      - series: stream_risk_alive{job="stream-risk",instance="a"}
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: StreamRiskWorkerStalled, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskWorkerStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk, instance: a}
            exp_annotations: {summary: "a makes no progress"}

  - name: the fourth restart fires
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="stream-risk",instance="a"}
        values: 1 2 3 4x9 5x20
    alert_rule_test:
      - {alertname: StreamRiskWorkerRestarting, eval_time: 12m, exp_alerts: []}
      - alertname: StreamRiskWorkerRestarting
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "a keeps restarting"}

  - name: a handover is not a fault
    interval: 1m
    input_series:
      - series: stream_risk_leader{job="stream-risk",instance="a"}
        values: 1 0x40
      - series: stream_risk_leader{job="stream-risk",instance="b"}
        values: 0 0 1x8 0x30
    alert_rule_test:
      - {alertname: StreamRiskNotOneLeader, eval_time: 10m, exp_alerts: []}
      - alertname: StreamRiskNotOneLeader
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk}
            exp_annotations: {summary: "Workers that act as the leader: 0"}

  - name: a rolling update is not a storm
    interval: 1m
    input_series:
      - series: stream_risk_rebalances_total{job="stream-risk",instance="a"}
        values: 0+2x4 8x20 10+3x30
    alert_rule_test:
      - {alertname: StreamRiskRebalancing, eval_time: 14m, exp_alerts: []}
      - alertname: StreamRiskRebalancing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk}
            exp_annotations: {summary: "The workers keep rebalancing"}

  - name: settings may differ during an update
    interval: 1m
    input_series:
      - series: stream_risk_settings_differ{job="stream-risk",instance="a"}
        values: 1x10 0x3 1x30
    alert_rule_test:
      - {alertname: StreamRiskSettingsDiffer, eval_time: 10m, exp_alerts: []}
      - alertname: StreamRiskSettingsDiffer
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "a has other risk settings than the leader"}

  - name: an age that keeps growing fires
    interval: 1m
    input_series:
      - series: stream_risk_checkpoint_age_seconds{job="stream-risk",instance="a"}
        values: 10x9 10+60x30
    alert_rule_test:
      - {alertname: StreamRiskCheckpointOld, eval_time: 13m, exp_alerts: []}
      - alertname: StreamRiskCheckpointOld
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "The leader has stored no checkpoint for five minutes"}

  - name: a recovering worker has not tried Redis yet
    interval: 1m
    input_series:
      - series: stream_risk_redis_up{job="stream-risk",instance="a"}
        values: 0x40
      - series: stream_risk_ready{job="stream-risk",instance="a"}
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: StreamRiskRedisDown, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskRedisDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk, instance: a}
            exp_annotations: {summary: "a cannot write to Redis"}

  - name: a burst is not a backlog
    interval: 1m
    input_series:
      - series: stream_risk_lag_records{job="stream-risk",instance="a",topic="risk.ticks"}
        values: 9000x3 0x5 2000x30
    alert_rule_test:
      - {alertname: StreamRiskLagging, eval_time: 3m, exp_alerts: []}
      - alertname: StreamRiskLagging
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a, topic: risk.ticks}
            exp_annotations: {summary: "a is behind on risk.ticks"}

  - name: passes that turn slow fire
    interval: 1m
    input_series:
      - series: stream_risk_latency_seconds_bucket{job="stream-risk",instance="a",le="2.5"}
        values: 0+100x20 2000x30
      - series: stream_risk_latency_seconds_bucket{job="stream-risk",instance="a",le="10.0"}
        values: 0+100x51
      - series: stream_risk_latency_seconds_bucket{job="stream-risk",instance="a",le="+Inf"}
        values: 0+100x51
    alert_rule_test:
      - {alertname: StreamRiskSlowResults, eval_time: 20m, exp_alerts: []}
      - alertname: StreamRiskSlowResults
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, instance: a}
            exp_annotations: {summary: "a takes over 2.5 s to act on its input"}

  - name: a few illiquid symbols are not a dead feed
    interval: 1m
    input_series:
      - series: stream_risk_flawed_symbols{job="stream-risk",instance="a",flaw="stale"}
        values: 2x9 50x30
      - series: stream_risk_flawed_symbols{job="stream-risk",instance="a",flaw="proxied"}
        values: 90x40
      - series: stream_risk_symbols{job="stream-risk",instance="a"}
        values: 100x40
    alert_rule_test:
      - {alertname: StreamRiskStalePrices, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskStalePrices
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk}
            exp_annotations: {summary: "50% of the symbols have stale prices"}

  - name: only flaws that leave risk out fire
    interval: 1m
    input_series:
      - series: stream_risk_flawed_symbols{job="stream-risk",instance="a",flaw="unpriced"}
        values: 0x19 3x30
      - series: stream_risk_flawed_symbols{job="stream-risk",instance="a",flaw="proxied"}
        values: 9x50
    alert_rule_test:
      - {alertname: StreamRiskUnpricedSymbols, eval_time: 19m, exp_alerts: []}
      - alertname: StreamRiskUnpricedSymbols
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, flaw: unpriced}
            exp_annotations: {summary: "Symbols flagged unpriced: 3"}

  - name: a single refusal fires
    interval: 1m
    input_series:
      - series: stream_risk_rejected_total{job="stream-risk",instance="a",topic="risk.positions"}
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: StreamRiskRecordsRejected, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskRecordsRejected
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, topic: risk.positions}
            exp_annotations: {summary: "Records on risk.positions were refused"}

  - name: old drops do not fire
    interval: 1m
    input_series:
      - series: stream_risk_rejections_dropped_total{job="stream-risk",instance="a"}
        values: 7x9 9x30
    alert_rule_test:
      - {alertname: StreamRiskRejectionsDropped, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskRejectionsDropped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk}
            exp_annotations: {summary: "Refused records are too many to publish"}

  - name: breaches add up over workers
    interval: 1m
    input_series:
      - series: stream_risk_limits{job="stream-risk",instance="a",state="breach"}
        values: 0x9 1x30
      - series: stream_risk_limits{job="stream-risk",instance="b",state="breach"}
        values: 0x9 2x30
      - series: stream_risk_limits{job="stream-risk",instance="a",state="warning"}
        values: 5x40
    alert_rule_test:
      - {alertname: StreamRiskLimitBreached, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskLimitBreached
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk}
            exp_annotations: {summary: "Limits in breach: 3"}

  - name: doubt must last
    interval: 1m
    input_series:
      - series: stream_risk_limits{job="stream-risk",instance="a",state="unknown"}
        values: 4x3 0x5 2x30
    alert_rule_test:
      - {alertname: StreamRiskLimitsUnjudged, eval_time: 3m, exp_alerts: []}
      - alertname: StreamRiskLimitsUnjudged
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk}
            exp_annotations: {summary: "Limits that cannot be judged: 2"}

  - name: one retry is not an outage
    interval: 1m
    input_series:
      - series: stream_risk_webhook_attempts_total{job="stream-risk",instance="a",outcome="failed"}
        values: 0 1x9 2+1x30
    alert_rule_test:
      - {alertname: StreamRiskWebhookFailing, eval_time: 7m, exp_alerts: []}
      - alertname: StreamRiskWebhookFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk}
            exp_annotations: {summary: "Alerts are not reaching a webhook"}

  - name: a single drop fires
    interval: 1m
    input_series:
      - series: stream_risk_webhook_attempts_total{job="stream-risk",instance="a",outcome="dropped"}
        values: 0x9 1x30
      - series: stream_risk_webhook_attempts_total{job="stream-risk",instance="a",outcome="delivered"}
        values: 0+5x40
    alert_rule_test:
      - {alertname: StreamRiskWebhookDropped, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskWebhookDropped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk}
            exp_annotations: {summary: "A webhook refused an alert, which was dropped"}

  - name: one eviction fires
    interval: 1m
    input_series:
      - series: stream_risk_redis_refills_total{job="stream-risk",instance="a"}
        values: 0x9 40x30
    alert_rule_test:
      - {alertname: StreamRiskRedisEvicting, eval_time: 9m, exp_alerts: []}
      - alertname: StreamRiskRedisEvicting
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk}
            exp_annotations: {summary: "Redis is dropping results"}

  - name: the retries of one failover are not a fault
    interval: 1m
    input_series:
      - series: stream_risk_write_failures_total{job="stream-risk",instance="a",topic="t"}
        values: 0 3x9 4+9x30
    alert_rule_test:
      - {alertname: StreamRiskWritesFailing, eval_time: 7m, exp_alerts: []}
      - alertname: StreamRiskWritesFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-risk, topic: t}
            exp_annotations: {summary: "Writes to t keep failing"}

  - name: a short delay is not a fault
    interval: 1m
    input_series:
      - series: stream_risk_delay_seconds{job="stream-risk",instance="a",topic="t"}
        values: 0 45 0x8 40+60x30
    alert_rule_test:
      - {alertname: StreamRiskInputDelayed, eval_time: 2m, exp_alerts: []}
      - alertname: StreamRiskInputDelayed
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk, instance: a, topic: t}
            exp_annotations: {summary: "a has not applied recent records of t"}

  - name: a truncation fires, and ends after an hour
    interval: 1m
    input_series:
      - series: stream_risk_truncations_total{job="stream-risk",instance="a",topic="t"}
        values: 0x70 1x90
    alert_rule_test:
      - {alertname: StreamRiskInputTruncated, eval_time: 135m, exp_alerts: []}
      - alertname: StreamRiskInputTruncated
        eval_time: 72m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk, topic: t}
            exp_annotations: {summary: "Kafka has lost records of t"}

  - name: so does one that a new worker finds at once
    interval: 1m
    input_series:
      - series: stream_risk_truncations_total{job="stream-risk",instance="a",topic="t"}
        values: 1x90
    alert_rule_test:
      - {alertname: StreamRiskInputTruncated, eval_time: 65m, exp_alerts: []}
      - alertname: StreamRiskInputTruncated
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-risk, topic: t}
            exp_annotations: {summary: "Kafka has lost records of t"}
