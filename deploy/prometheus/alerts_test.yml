# Run with `promtool test rules alerts_test.yml`. Each rule is seen silent, and then firing.
rule_files: [alerts.yml]

tests:
  - name: one replica of two is enough
    interval: 1m
    input_series:
      - {series: 'up{job="plumbline", instance="a"}', values: 0x40}
      - {series: 'up{job="plumbline", instance="b"}', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: PlumblineDown, eval_time: 20m}
      - alertname: PlumblineDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Plumbline server answers, so nothing is enforced.

  - name: a database that stays down
    interval: 1m
    input_series:
      - {series: 'plumbline_store_up{job="plumbline", instance="a"}', values: 1 0 1 1 1 0x10}
    alert_rule_test:
      - {alertname: PlumblineDatabaseDown, eval_time: 2m}
      - alertname: PlumblineDatabaseDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: plumbline, instance: a}
            exp_annotations:
              summary: a cannot write to its database. Check the disk, or PostgreSQL.

  - name: one org's polls stop, and two replicas say so once
    interval: 1m
    input_series:
      - {series: 'plumbline_pass_interval_seconds{job="plumbline", pass="poll"}', values: 60x30}
      - {series: 'plumbline_last_pass_age_seconds{job="plumbline", instance="a", org="acme", pass="poll"}', values: 0+60x30}
      - {series: 'plumbline_last_pass_age_seconds{job="plumbline", instance="b", org="acme", pass="poll"}', values: 0+60x30}
      - {series: 'plumbline_last_pass_age_seconds{job="plumbline", instance="a", org="fine", pass="poll"}', values: 30x30}
    alert_rule_test:
      - {alertname: PlumblineOrgNotPolled, eval_time: 15m}
      - alertname: PlumblineOrgNotPolled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: plumbline, org: acme}
            exp_annotations:
              summary: acme has had no good poll for a while. Run `plumbline doctor`, and search the log for the org.

  - name: the limit follows SWEEP
    interval: 1m
    input_series:
      - {series: 'plumbline_pass_interval_seconds{job="plumbline", pass="sweep"}', values: 7200x480}
      - {series: 'plumbline_last_pass_age_seconds{job="plumbline", org="acme", pass="sweep"}', values: 0+60x480}
    alert_rule_test:
      - {alertname: PlumblineOrgNotSwept, eval_time: 6h}
      - alertname: PlumblineOrgNotSwept
        eval_time: 8h
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline, org: acme}
            exp_annotations:
              summary: Sweeps of acme do not finish. Look at its rate budget, or raise PLUMBLINE_SWEEP.

  - name: a bad policy
    interval: 1m
    input_series:
      - {series: 'plumbline_policy_load_error{job="plumbline"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: PlumblinePolicyRejected, eval_time: 10m}
      - alertname: PlumblinePolicyRejected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline}
            exp_annotations:
              summary: The newest policy cannot be loaded, and the last good one is in force. Run `plumbline doctor`.

  - name: a gap that stays
    interval: 1m
    input_series:
      - {series: 'plumbline_coverage_gaps{job="plumbline", org="acme"}', values: 1x20}
    alert_rule_test:
      - {alertname: PlumblineOrgNotCovered, eval_time: 10m}
      - alertname: PlumblineOrgNotCovered
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline, org: acme}
            exp_annotations:
              summary: The App is missing, suspended or short of permissions in acme. Run `plumbline doctor`.

  - name: lasting drift counts, and a waiver does not
    interval: 1m
    input_series:
      - {series: 'plumbline_drift{job="plumbline", org="acme", control="oidc", status="drifted"}', values: 3x70}
      - {series: 'plumbline_drift{job="plumbline", org="acme", control="actions", status="waived"}', values: 1x70}
    alert_rule_test:
      - {alertname: PlumblineOutOfLine, eval_time: 50m}
      - alertname: PlumblineOutOfLine
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: info, job: plumbline, org: acme, control: oidc, status: drifted}
            exp_annotations:
              summary: oidc has been drifted in acme for an hour. The org's report issue says why.

  - name: waiting for a rate limit is not being stuck
    interval: 1m
    input_series:
      - {series: 'plumbline_queue_age_seconds{job="plumbline", state="ready"}', values: 0x20 700x20}
      - {series: 'plumbline_queue_age_seconds{job="plumbline", state="rate_limited"}', values: 3000x40}
    alert_rule_test:
      - {alertname: PlumblineQueueStuck, eval_time: 20m}
      - alertname: PlumblineQueueStuck
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline}
            exp_annotations:
              summary: Work has waited for over ten minutes. That is usual only in a large rollout; otherwise raise PLUMBLINE_WORKERS.

  - name: a sweep may spend half
    interval: 1m
    input_series:
      - {series: 'plumbline_rate_limit{job="plumbline", org="acme"}', values: 5000x40}
      - {series: 'plumbline_rate_limit_remaining{job="plumbline", org="acme"}', values: 2500x20 400x20}
    alert_rule_test:
      - {alertname: PlumblineRateBudgetLow, eval_time: 20m}
      - alertname: PlumblineRateBudgetLow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline, org: acme}
            exp_annotations:
              summary: acme has under a tenth of its hourly budget left. Repairs wait once it is spent.

  - name: a few strays are no fault, but a wrong secret is
    interval: 1m
    input_series:
      - {series: 'plumbline_webhooks_total{job="plumbline", code="200"}', values: 0+10x30 300x30}
      - {series: 'plumbline_webhooks_total{job="plumbline", code="401"}', values: 0+1x60}
    alert_rule_test:
      - {alertname: PlumblineWebhooksRefused, eval_time: 30m}
      - alertname: PlumblineWebhooksRefused
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: plumbline}
            exp_annotations:
              summary: Most webhooks are refused. Run `plumbline doctor`.
