# docs/how-to/deployment.md says what to do about each. tests/deploy/rules_test.yml has a firing and a quiet case of each.
groups:
  - name: foldwatch-workers
    rules:
      - alert: FoldwatchWorkerAbsent
        expr: up{job="foldwatch"} == 0 or absent(up{job="foldwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.instance }}{{ . }} does not answer{{ else }}Prometheus knows of no worker{{ end }}.'

      - alert: FoldwatchWorkerStalled
        expr: foldwatch_loop_age_seconds > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The loop of {{ $labels.instance }} has not turned for {{ humanizeDuration $value }}.

      - alert: FoldwatchWorkerNotReady
        expr: foldwatch_ready == 0
        for: 15m # catching up after a restart is not a fault
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not scoring; its /readyz says why."

      - alert: FoldwatchWorkerUnsteady
        expr: increase(foldwatch_recoveries_total[30m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing Kafka and beginning again."

  - name: foldwatch-stream
    rules:
      - alert: FoldwatchLagHigh
        expr: max by (job, topic, partition) (foldwatch_lag_messages) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}/{{ $labels.partition }} is {{ humanize $value }} messages behind."

      # A lag too small for the rule above, which would go unseen on a slow stream.
      - alert: FoldwatchNothingCommitted
        expr: |
          sum by (job, instance) (foldwatch_lag_messages) > 0
          and on (job, instance) increase(foldwatch_latency_seconds_count[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Messages wait for {{ $labels.instance }}, and it commits none.

      - alert: FoldwatchRejectsHigh
        expr: |
          sum by (job) (increase(foldwatch_rejects_total[15m]))
            / sum by (job) (increase(foldwatch_latency_seconds_count[15m])) > 0.05
          and sum by (job) (increase(foldwatch_rejects_total[15m])) > 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ humanizePercentage $value }} of the messages are rejected."

      # Not an increase: a gap is found as the worker starts, often before its first scrape.
      - alert: FoldwatchMessagesMissing
        expr: foldwatch_missing_messages_total > 0
        labels: {severity: critical}
        annotations:
          summary: Retention removed messages of {{ $labels.topic }} before {{ $labels.instance }} had read them.

      - alert: FoldwatchFoldNightsMissed
        expr: foldwatch_fold_missed_nights_total > 0
        labels: {severity: warning}
        annotations:
          summary: The survey deleted {{ $value }} nights before fold at {{ $labels.instance }} had read them.

      - alert: FoldwatchFoldRegistryDown
        expr: foldwatch_fold_deferred_messages{cause="registry_down"} > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Fold at {{ $labels.instance }} has set {{ humanize $value }} alerts aside, as the registry is down.

      - alert: FoldwatchFoldRegistryWrong
        expr: foldwatch_fold_deferred_messages{cause="wrong_registry"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The --schemas of fold at {{ $labels.instance }} is no registry that it may use.

      - alert: FoldwatchFoldSchemaUnknown
        expr: foldwatch_fold_deferred_messages{cause="unknown_schema"} >= 10
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Fold at {{ $labels.instance }} has set {{ humanize $value }} alerts aside for want of their schema.

      # A few are usual: a forwarded curve may be overtaken by a newer one.
      - alert: FoldwatchCurvesStale
        expr: sum by (job) (rate(foldwatch_stale_curves_total[15m])) > 0.1 * sum by (job) (rate(foldwatch_curves_total[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the curves are older, by their timestamps, than those that they should replace.

  - name: foldwatch-ranking
    rules:
      # Twice the default --audit-interval. A population that has not changed needs no audit, however old its last.
      - alert: FoldwatchAuditOverdue
        expr: foldwatch_audit_age_seconds > 7200 and foldwatch_population_unaudited > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.survey }} {{ $labels.var_class }} {{ $labels.band }} has had no audit
            for {{ humanizeDuration $value }}.

      # Real Cepheids give 65 to 90%. Among fewer stars the oddest are too few for the share to mean much.
      - alert: FoldwatchAgreementPoor
        expr: foldwatch_audit_agreement < 0.5 and foldwatch_population_stored >= 500
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            In {{ $labels.survey }} {{ $labels.var_class }} {{ $labels.band }} the fast and the exact ranking share
            only {{ humanizePercentage $value }} of their oddest.

      # Against the curves and not the clock, since a large catalog rightly brings many flags: 5%, and some churn.
      - alert: FoldwatchAlertSurge
        expr: |
          sum by (job) (increase(foldwatch_alerts_total{status="flagged"}[30m]))
            > 100 + 0.2 * sum by (job) (increase(foldwatch_curves_total[30m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ printf "%.0f" $value }} stars were flagged in half an hour, far more than the curves explain.'

  - name: foldwatch-events
    rules:
      # Real stars raise under one event in a thousand points.
      - alert: FoldwatchEventSurge
        expr: |
          sum by (job) (increase(foldwatch_events_total{status="raised"}[1h]))
            > 20 + 0.005 * sum by (job) (increase(foldwatch_new_points_total[1h]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ printf "%.0f" $value }} events were raised in an hour, far more than the new points explain.'

      - alert: FoldwatchEventsHeldBack
        expr: sum by (job) (increase(foldwatch_held_events_total[1h])) > 50
        labels: {severity: warning}
        annotations:
          summary: 'Many stars moved at once, and {{ printf "%.0f" $value }} events were held back in an hour.'

  # These stay silent where `foldwatch fold` has not been scraped for a week.
  - name: foldwatch-fold
    rules:
      # A dead container's name leaves the DNS, and its `up` goes with it rather than fall to 0.
      - alert: FoldwatchFoldAbsent
        expr: count by (job) (last_over_time(up{job="foldwatch-fold"}[7d])) unless on (job) up{job="foldwatch-fold"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No fold is running.

      - alert: FoldwatchFoldNotReady
        expr: foldwatch_fold_ready == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Fold at {{ $labels.instance }} is not ready; its /readyz says why.

      - alert: FoldwatchFoldNoPoints
        expr: foldwatch_fold_barren == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The stream {{ $labels.topic }} gives fold no point; its log and foldwatch status say why.

      - alert: FoldwatchFoldStalled
        expr: up{job="foldwatch-fold"} == 0 or foldwatch_fold_loop_age_seconds > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Fold at {{ $labels.instance }} does not answer, or its loop does not turn.

      - alert: FoldwatchFoldLagHigh
        expr: sum by (job, instance) (foldwatch_fold_lag_messages) > 100000
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Fold at {{ $labels.instance }} is {{ humanize $value }} alerts behind the survey.

      - alert: FoldwatchFoldAlertsExpired
        expr: foldwatch_fold_expired_messages_total > 0
        labels: {severity: warning}
        annotations:
          summary: The survey deleted alerts before fold at {{ $labels.instance }} had read them.

  # These stay silent where `foldwatch search` is not scraped.
  - name: foldwatch-search
    rules:
      - alert: FoldwatchSearchStalled
        expr: up{job="foldwatch-search"} == 0 or foldwatch_search_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The search at {{ $labels.instance }} does not answer, or is not ready.

      - alert: FoldwatchSearchBehind
        expr: foldwatch_search_waiting_stars > 10000
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ humanize $value }} stars wait for the search at {{ $labels.instance }}.'

  # These stay silent where `foldwatch notify` has not been scraped for a week.
  - name: foldwatch-notify
    rules:
      - alert: FoldwatchNotifyAbsent
        expr: count by (job) (last_over_time(up{job="foldwatch-notify"}[7d])) unless on (job) up{job="foldwatch-notify"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No notify is running.

      # Not an increase, which would miss one that is set aside before the first scrape.
      - alert: FoldwatchNotifySetAside
        expr: foldwatch_notify_set_aside_total > 0 unless foldwatch_notify_set_aside_total == foldwatch_notify_set_aside_total offset 1h
        labels: {severity: warning}
        annotations:
          summary: The target {{ $labels.target }} has refused a message for good; the log has it.

      - alert: FoldwatchNotifyStalled
        expr: up{job="foldwatch-notify"} == 0 or foldwatch_notify_ready == 0 unless on (instance) foldwatch_notify_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Notify at {{ $labels.instance }} does not answer, or cannot read from Kafka.

      - alert: FoldwatchNotifyFailing
        expr: foldwatch_notify_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The target {{ $labels.target }} has taken no message for 15 minutes.
