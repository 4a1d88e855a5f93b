# Every replica reports the same state, so the rules merge them by job. PlumblineDown expects the job to be "plumbline".
groups:
  - name: plumbline
    rules:
      - alert: PlumblineDown
        expr: absent(up{job="plumbline"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Plumbline server answers, so nothing is enforced.

      - alert: PlumblineDatabaseDown
        expr: plumbline_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its database. Check the disk, or PostgreSQL."

      - alert: PlumblineOrgNotPolled
        expr: >-
          min by (job, org) (plumbline_last_pass_age_seconds{pass="poll"})
          > on (job) group_left () 600 + 3 * max by (job) (plumbline_pass_interval_seconds{pass="poll"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.org }} has had no good poll for a while. Run `plumbline doctor`, and search the log for the org."

      - alert: PlumblineOrgNotSwept
        expr: >-
          min by (job, org) (plumbline_last_pass_age_seconds{pass="sweep"})
          > on (job) group_left () 3600 + 3 * max by (job) (plumbline_pass_interval_seconds{pass="sweep"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Sweeps of {{ $labels.org }} do not finish. Look at its rate budget, or raise PLUMBLINE_SWEEP."

      - alert: PlumblinePolicyRejected
        expr: max by (job) (plumbline_policy_load_error) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The newest policy cannot be loaded, and the last good one is in force. Run `plumbline doctor`.

      - alert: PlumblineOrgNotCovered
        expr: max by (job, org) (plumbline_coverage_gaps) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The App is missing, suspended or short of permissions in {{ $labels.org }}. Run `plumbline doctor`."

      - alert: PlumblineOutOfLine
        expr: max by (job, org, control, status) (plumbline_drift{status=~"drifted|held|unknown"}) > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.control }} has been {{ $labels.status }} in {{ $labels.org }} for an hour. The org's report issue says why."

      - alert: PlumblineQueueStuck
        expr: max by (job) (plumbline_queue_age_seconds{state="ready"}) > 600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Work has waited for over ten minutes. That is usual only in a large rollout; otherwise raise PLUMBLINE_WORKERS.

      - alert: PlumblineRateBudgetLow
        expr: min by (job, org) (plumbline_rate_limit_remaining / plumbline_rate_limit) < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.org }} has under a tenth of its hourly budget left. Repairs wait once it is spent."

      - alert: PlumblineWebhooksRefused
        expr: >-
          sum by (job) (rate(plumbline_webhooks_total{code!~"2.."}[10m])) / sum by (job) (rate(plumbline_webhooks_total[10m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most webhooks are refused. Run `plumbline doctor`.
