# For `promtool test rules`. Samples are a minute apart: `0+60x30` starts at 0 and adds 60, thirty times.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a worker restarts, and later goes for good
    interval: 1m
    input_series:
      - {series: 'up{job="foldwatch", instance="w"}', values: 1 0 0 1 1 0 0 0}
    alert_rule_test:
      - {alertname: FoldwatchWorkerAbsent, eval_time: 2m}
      - alertname: FoldwatchWorkerAbsent
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: foldwatch, instance: w}
            exp_annotations: {summary: w does not answer.}

  - name: no worker is among the targets, and no folder need be
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="x"}', values: 0x10}
    alert_rule_test:
      - {alertname: FoldwatchFoldStalled, eval_time: 5m}
      - {alertname: FoldwatchFoldAbsent, eval_time: 5m}
      - {alertname: FoldwatchNotifyAbsent, eval_time: 5m}
      - alertname: FoldwatchWorkerAbsent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: foldwatch}
            exp_annotations: {summary: Prometheus knows of no worker.}

  - name: a slow turn of the loop, and then none
    interval: 1m
    input_series:
      - {series: 'foldwatch_loop_age_seconds{instance="w"}', values: 0 60 110 0 60+60x5}
    alert_rule_test:
      - {alertname: FoldwatchWorkerStalled, eval_time: 2m}
      - alertname: FoldwatchWorkerStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: w}
            exp_annotations: {summary: The loop of w has not turned for 5m 0s.}

  - name: ten minutes of catching up, and then an outage
    interval: 1m
    input_series:
      - {series: 'foldwatch_ready{instance="w"}', values: 0x10 1x8 0x20}
    alert_rule_test:
      - {alertname: FoldwatchWorkerNotReady, eval_time: 10m}
      - alertname: FoldwatchWorkerNotReady
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical, instance: w}
            exp_annotations: {summary: w is not scoring; its /readyz says why.}

  - name: two recoveries, and then one a minute
    interval: 1m
    input_series:
      - {series: 'foldwatch_recoveries_total{instance="w"}', values: 0x10 2x30 3+1x10}
    alert_rule_test:
      - {alertname: FoldwatchWorkerUnsteady, eval_time: 30m}
      - alertname: FoldwatchWorkerUnsteady
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: w}
            exp_annotations: {summary: w keeps losing Kafka and beginning again.}

  - name: a burst drains in one partition, and stays in another, which changes hands
    interval: 1m
    input_series:
      - {series: 'foldwatch_lag_messages{job="j", instance="w", topic="t", partition="0"}', values: 90000-9000x10 0x10}
      - {series: 'foldwatch_lag_messages{job="j", instance="w", topic="t", partition="1"}', values: 20000x8 stale}
      - {series: 'foldwatch_lag_messages{job="j", instance="v", topic="t", partition="1"}', values: _x9 20000x11}
    alert_rule_test:
      - {alertname: FoldwatchLagHigh, eval_time: 8m}
      - alertname: FoldwatchLagHigh
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, topic: t, partition: "1"}
            exp_annotations: {summary: t/1 is 20k messages behind.}

  - name: one worker has nothing to do, and the other stops committing
    interval: 1m
    input_series:
      - {series: 'foldwatch_lag_messages{job="j", instance="idle", partition="0"}', values: 0x40}
      - {series: 'foldwatch_latency_seconds_count{job="j", instance="idle"}', values: 7x40}
      - {series: 'foldwatch_lag_messages{job="j", instance="w", partition="1"}', values: 30x40}
      - {series: 'foldwatch_latency_seconds_count{job="j", instance="w"}', values: 0+50x20 1000x19}
    alert_rule_test:
      - {alertname: FoldwatchNothingCommitted, eval_time: 20m}
      - alertname: FoldwatchNothingCommitted
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: w}
            exp_annotations: {summary: "Messages wait for w, and it commits none."}

  - name: one message in a hundred is rejected, and later one in four
    interval: 1m
    input_series:
      - {series: 'foldwatch_latency_seconds_count{job="j"}', values: 0+1000x60}
      - {series: 'foldwatch_rejects_total{job="j", reason="too_few_points"}', values: 0+10x60}
      - {series: 'foldwatch_rejects_total{job="j", reason="not_json"}', values: 0x30 240+240x29}
    alert_rule_test:
      - {alertname: FoldwatchRejectsHigh, eval_time: 30m}
      - alertname: FoldwatchRejectsHigh
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations: {summary: 25% of the messages are rejected.}

  - name: the only three messages of a quiet day are rejected
    interval: 1m
    input_series:
      - {series: 'foldwatch_latency_seconds_count{job="j"}', values: 0x10 3x20}
      - {series: 'foldwatch_rejects_total{job="j", reason="not_json"}', values: 0x10 3x20}
    alert_rule_test:
      - {alertname: FoldwatchRejectsHigh, eval_time: 20m}

  - name: a gap is found before the first scrape
    interval: 1m
    input_series:
      - {series: 'foldwatch_missing_messages_total{instance="v", topic="t"}', values: 0x10}
      - {series: 'foldwatch_missing_messages_total{instance="w", topic="t"}', values: _x5 40x5}
    alert_rule_test:
      - {alertname: FoldwatchMessagesMissing, eval_time: 4m}
      - alertname: FoldwatchMessagesMissing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: w, topic: t}
            exp_annotations: {summary: Retention removed messages of t before w had read them.}

  - name: a producer's clock falls behind
    interval: 1m
    input_series:
      - {series: 'foldwatch_curves_total{job="j"}', values: 0+100x90}
      - {series: 'foldwatch_stale_curves_total{job="j"}', values: 0+1x40 90+50x49}
    alert_rule_test:
      - {alertname: FoldwatchCurvesStale, eval_time: 40m}
      - alertname: FoldwatchCurvesStale
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: Over a tenth of the curves are older, by their timestamps, than those that they should replace.

  - name: two populations go unaudited, of which one has changed
    interval: 1m
    input_series:
      - {series: 'foldwatch_audit_age_seconds{survey="S", var_class="CEP", band="I"}', values: 3600+60x120}
      - {series: 'foldwatch_population_unaudited{survey="S", var_class="CEP", band="I"}', values: 12x120}
      - {series: 'foldwatch_audit_age_seconds{survey="S", var_class="EB", band="I"}', values: 90000+60x120}
      - {series: 'foldwatch_population_unaudited{survey="S", var_class="EB", band="I"}', values: 0x120}
    alert_rule_test:
      - {alertname: FoldwatchAuditOverdue, eval_time: 60m}
      - alertname: FoldwatchAuditOverdue
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: warning, survey: S, var_class: CEP, band: I}
            exp_annotations: {summary: S CEP I has had no audit for 3h 0m 0s.}

  - name: agreement falls in a large population, and is low in a small one
    interval: 1m
    input_series:
      - {series: 'foldwatch_audit_agreement{survey="S", var_class="CEP", band="I"}', values: 0.65x40 0.3x40}
      - {series: 'foldwatch_population_stored{survey="S", var_class="CEP", band="I"}', values: 1400x81}
      - {series: 'foldwatch_audit_agreement{survey="S", var_class="EB", band="I"}', values: 0.2x81}
      - {series: 'foldwatch_population_stored{survey="S", var_class="EB", band="I"}', values: 110x81}
    alert_rule_test:
      - {alertname: FoldwatchAgreementPoor, eval_time: 40m}
      - alertname: FoldwatchAgreementPoor
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, survey: S, var_class: CEP, band: I}
            exp_annotations: {summary: In S CEP I the fast and the exact ranking share only 30% of their oddest.}

  - name: a large catalog brings its share of flags, and later a trickle brings many
    interval: 1m
    input_series:
      - {series: 'foldwatch_curves_total{job="j"}', values: 0+10000x30 300100+100x59}
      - {series: 'foldwatch_alerts_total{job="j", status="flagged"}', values: 0+800x30 24050+50x59}
      - {series: 'foldwatch_alerts_total{job="j", status="confirmed"}', values: 0+2000x90}
    alert_rule_test:
      - {alertname: FoldwatchAlertSurge, eval_time: 30m}
      - alertname: FoldwatchAlertSurge
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations: {summary: "1500 stars were flagged in half an hour, far more than the curves explain."}

  - name: a busy night brings its share of events, and then clouds and a new calibration come
    interval: 1m
    input_series:
      - {series: 'foldwatch_new_points_total{job="j"}', values: 0+20000x60 1200100+100x99}
      - {series: 'foldwatch_events_total{job="j", status="raised", kind="step"}', values: 0+15x60 905+5x99}
      - {series: 'foldwatch_events_total{job="j", status="ended", kind="step"}', values: 0+200x160}
      - {series: 'foldwatch_held_events_total{job="j"}', values: 0x30 10x30 12+2x99}
    alert_rule_test:
      - {alertname: FoldwatchEventSurge, eval_time: 60m}
      - alertname: FoldwatchEventSurge
        eval_time: 150m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations: {summary: "300 events were raised in an hour, far more than the new points explain."}
      - {alertname: FoldwatchEventsHeldBack, eval_time: 60m}
      - alertname: FoldwatchEventsHeldBack
        eval_time: 150m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations: {summary: "Many stars moved at once, and 120 events were held back in an hour."}

  - name: one folder goes away; another stalls, falls behind and loses alerts
    interval: 1m
    input_series:
      - {series: 'up{job="foldwatch-fold", instance="f"}', values: 1x10 0x10}
      - {series: 'foldwatch_fold_loop_age_seconds{job="foldwatch-fold", instance="g"}', values: 0x10 60+60x10}
      - {series: 'foldwatch_fold_lag_messages{job="j", instance="g", partition="0"}', values: 7000x40 80000x40}
      - {series: 'foldwatch_fold_lag_messages{job="j", instance="g", partition="1"}', values: 7000x40 80000x40}
      - {series: 'foldwatch_fold_expired_messages_total{instance="g"}', values: 0x40 900x40}
      - {series: 'foldwatch_fold_missed_nights_total{instance="g"}', values: 0x40 3x40}
      - {series: 'foldwatch_fold_deferred_messages{instance="g", cause="registry_down"}', values: 50x10 0x29 50x40}
      - {series: 'foldwatch_fold_deferred_messages{instance="g", cause="wrong_registry"}', values: 0x40 1x40}
      - {series: 'foldwatch_fold_deferred_messages{instance="g", cause="unknown_schema"}', values: 2x40 3000x40}
    alert_rule_test:
      - {alertname: FoldwatchFoldStalled, eval_time: 10m}
      - alertname: FoldwatchFoldStalled
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical, job: foldwatch-fold, instance: f}
            exp_annotations: {summary: "Fold at f does not answer, or its loop does not turn."}
          - exp_labels: {severity: critical, job: foldwatch-fold, instance: g}
            exp_annotations: {summary: "Fold at g does not answer, or its loop does not turn."}
      - {alertname: FoldwatchFoldLagHigh, eval_time: 40m}
      - alertname: FoldwatchFoldLagHigh
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: g}
            exp_annotations: {summary: Fold at g is 160k alerts behind the survey.}
      - {alertname: FoldwatchFoldAlertsExpired, eval_time: 40m}
      - alertname: FoldwatchFoldAlertsExpired
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: g}
            exp_annotations: {summary: The survey deleted alerts before fold at g had read them.}
      - {alertname: FoldwatchFoldNightsMissed, eval_time: 40m}
      - alertname: FoldwatchFoldNightsMissed
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: g}
            exp_annotations: {summary: The survey deleted 3 nights before fold at g had read them.}
      - {alertname: FoldwatchFoldRegistryDown, eval_time: 10m}
      - alertname: FoldwatchFoldRegistryDown
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, instance: g, cause: registry_down}
            exp_annotations: {summary: "Fold at g has set 50 alerts aside, as the registry is down."}
      - {alertname: FoldwatchFoldRegistryWrong, eval_time: 40m}
      - alertname: FoldwatchFoldRegistryWrong
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, instance: g, cause: wrong_registry}
            exp_annotations: {summary: The --schemas of fold at g is no registry that it may use.}
      - {alertname: FoldwatchFoldSchemaUnknown, eval_time: 40m}
      - alertname: FoldwatchFoldSchemaUnknown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, instance: g, cause: unknown_schema}
            exp_annotations: {summary: Fold at g has set 3k alerts aside for want of their schema.}

  - name: one search goes away, and one falls behind
    interval: 1m
    input_series:
      - {series: 'up{job="foldwatch-search", instance="s"}', values: 1x10 0x80}
      - {series: 'foldwatch_search_waiting_stars{instance="t"}', values: 0x10 20000x80}
    alert_rule_test:
      - {alertname: FoldwatchSearchStalled, eval_time: 20m}
      - alertname: FoldwatchSearchStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: foldwatch-search, instance: s}
            exp_annotations: {summary: "The search at s does not answer, or is not ready."}
      - {alertname: FoldwatchSearchBehind, eval_time: 60m}
      - alertname: FoldwatchSearchBehind
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, instance: t}
            exp_annotations: {summary: 20k stars wait for the search at t.}

  - name: one notifier goes away, one loses Kafka, and one has a target that fails
    interval: 1m
    input_series:
      - {series: 'up{job="foldwatch-notify", instance="m"}', values: 1x10 0x30}
      - {series: 'foldwatch_notify_ready{instance="n"}', values: 1x10 0x30}
      - {series: 'foldwatch_notify_ready{instance="o"}', values: 1x10 0x30}
      - {series: 'foldwatch_notify_failing{instance="o", target="team"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: FoldwatchNotifyStalled, eval_time: 15m}
      - alertname: FoldwatchNotifyStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: foldwatch-notify, instance: m}
            exp_annotations: {summary: "Notify at m does not answer, or cannot read from Kafka."}
          - exp_labels: {severity: warning, instance: "n"}
            exp_annotations: {summary: "Notify at n does not answer, or cannot read from Kafka."}
      - {alertname: FoldwatchNotifyFailing, eval_time: 20m}
      - alertname: FoldwatchNotifyFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: o, target: team}
            exp_annotations: {summary: The target team has taken no message for 15 minutes.}

  - name: containers come back at new addresses, and later leave the DNS, but for a flicker
    interval: 1m
    input_series:
      - {series: 'up{job="foldwatch-fold", instance="f"}', values: 1x4 stale}
      - {series: 'up{job="foldwatch-fold", instance="g"}', values: _x6 1x13 stale _x7 0 stale}
      - {series: 'up{job="foldwatch-notify", instance="m"}', values: 1x4 stale}
      - {series: 'up{job="foldwatch-notify", instance="n"}', values: _x6 1x13 stale}
    alert_rule_test:
      - {alertname: FoldwatchFoldAbsent, eval_time: 15m}
      - {alertname: FoldwatchNotifyAbsent, eval_time: 15m}
      - alertname: FoldwatchFoldAbsent
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: foldwatch-fold}
            exp_annotations: {summary: No fold is running.}
      - alertname: FoldwatchNotifyAbsent
        eval_time: 12h
        exp_alerts:
          - exp_labels: {severity: warning, job: foldwatch-notify}
            exp_annotations: {summary: No notify is running.}

  - name: fold rebuilds its history, and later cannot go on; one of its streams gives no point
    interval: 1m
    input_series:
      - {series: 'foldwatch_fold_ready{instance="f"}', values: 0x10 1x8 0x20}
      - {series: 'foldwatch_fold_barren{instance="f", topic="good"}', values: 1x10 0x30}
      - {series: 'foldwatch_fold_barren{instance="f", topic="bare"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: FoldwatchFoldNotReady, eval_time: 10m}
      - {alertname: FoldwatchFoldNoPoints, eval_time: 10m}
      - alertname: FoldwatchFoldNotReady
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical, instance: f}
            exp_annotations: {summary: Fold at f is not ready; its /readyz says why.}
      - alertname: FoldwatchFoldNoPoints
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical, instance: f, topic: bare}
            exp_annotations: {summary: The stream bare gives fold no point; its log and foldwatch status say why.}

  - name: a message is set aside before the first scrape, and no other for two hours
    interval: 1m
    input_series:
      - {series: 'foldwatch_notify_set_aside_total{target="team"}', values: 1x120}
      - {series: 'foldwatch_notify_set_aside_total{target="mail"}', values: 0x120}
    alert_rule_test:
      - {alertname: FoldwatchNotifySetAside, eval_time: 90m}
      - alertname: FoldwatchNotifySetAside
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, target: team}
            exp_annotations: {summary: The target team has refused a message for good; the log has it.}
