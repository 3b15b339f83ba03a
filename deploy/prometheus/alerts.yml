# Each alert has an entry of the same name in docs/how-to/runbook.md. One job is one prefix.
groups:
  - name: stream-risk-workers
    rules:
      - alert: StreamRiskNoWorkerReady
        expr: absent(stream_risk_ready{job="stream-risk"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker is publishing risk figures"
      - alert: StreamRiskWorkerDown
        expr: up{job="stream-risk"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}"
      - alert: StreamRiskWorkerNotReady
        expr: stream_risk_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not publishing"
      - alert: StreamRiskWorkerStalled
        expr: stream_risk_alive == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} makes no progress"
      - alert: StreamRiskWorkerRestarting
        expr: changes(process_start_time_seconds{job="stream-risk"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
      - alert: StreamRiskNotOneLeader
        expr: sum by (job) (stream_risk_leader) != 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Workers that act as the leader: {{ $value }}"
      - alert: StreamRiskRebalancing
        expr: max by (job) (increase(stream_risk_rebalances_total[15m])) > 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The workers keep rebalancing"
      - alert: StreamRiskSettingsDiffer
        expr: stream_risk_settings_differ == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has other risk settings than the leader"
      - alert: StreamRiskCheckpointOld
        expr: stream_risk_checkpoint_age_seconds > 300
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The leader has stored no checkpoint for five minutes"
      - alert: StreamRiskRedisDown
        expr: stream_risk_redis_up == 0 and stream_risk_ready == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to Redis"
      - alert: StreamRiskRedisEvicting
        expr: sum by (job) (increase(stream_risk_redis_refills_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Redis is dropping results"
      - alert: StreamRiskWritesFailing
        expr: sum by (job, topic) (increase(stream_risk_write_failures_total[3m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Writes to {{ $labels.topic }} keep failing"

  - name: stream-risk-input
    rules:
      - alert: StreamRiskInputDelayed
        expr: stream_risk_delay_seconds > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has not applied recent records of {{ $labels.topic }}"
      - alert: StreamRiskInputTruncated
        # A worker may find the cut at its start, before its counter was ever scraped at 0.
        expr: >-
          max by (job, topic) (
            increase(stream_risk_truncations_total[1h]) > 0
            or stream_risk_truncations_total > 0 unless stream_risk_truncations_total offset 1h
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka has lost records of {{ $labels.topic }}"
      - alert: StreamRiskLagging
        expr: stream_risk_lag_records > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is behind on {{ $labels.topic }}"
      - alert: StreamRiskSlowResults
        expr: >-
          histogram_quantile(0.99, sum by (job, instance, le) (rate(stream_risk_latency_seconds_bucket[5m])))
          > 2.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 2.5 s to act on its input"
      - alert: StreamRiskStalePrices
        expr: >-
          max by (job) (stream_risk_flawed_symbols{flaw="stale"})
          / max by (job) (stream_risk_symbols)
          > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the symbols have stale prices"
      - alert: StreamRiskUnpricedSymbols
        expr: >-
          max by (job, flaw) (stream_risk_flawed_symbols{flaw=~"unpriced|no_history|refused_terms"})
          > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Symbols flagged {{ $labels.flaw }}: {{ $value }}"
      - alert: StreamRiskRecordsRejected
        expr: max by (job, topic) (increase(stream_risk_rejected_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records on {{ $labels.topic }} were refused"
      - alert: StreamRiskRejectionsDropped
        expr: max by (job) (increase(stream_risk_rejections_dropped_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Refused records are too many to publish"

  - name: stream-risk-limits
    rules:
      - alert: StreamRiskLimitBreached
        expr: sum by (job) (stream_risk_limits{state="breach"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Limits in breach: {{ $value }}"
      - alert: StreamRiskLimitsUnjudged
        expr: sum by (job) (stream_risk_limits{state="unknown"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Limits that cannot be judged: {{ $value }}"
      - alert: StreamRiskWebhookFailing
        expr: sum by (job) (increase(stream_risk_webhook_attempts_total{outcome="failed"}[3m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Alerts are not reaching a webhook"
      - alert: StreamRiskWebhookDropped
        expr: >-
          sum by (job) (increase(stream_risk_webhook_attempts_total{outcome="dropped"}[30m]))
          > 0
        labels: {severity: critical}
        annotations:
          summary: "A webhook refused an alert, which was dropped"
