# Each expression ends in its threshold. docs/alerts.md says what to do when one fires.
groups:
  - name: timebox_alerts
    rules:
      # Of attempts, not of calls: a retry or a fallback keeps a timeout out of the call's outcome.
      - alert: TimeboxTimeoutRate
        expr: |
          sum by (job, class, method) (increase(timebox_timeouts_total[5m]))
          / (
            sum by (job, class, method) (increase(timebox_calls_total[5m]))
            + sum by (job, class, method) (increase(timebox_retries_total[5m]))
            >= 20
          )
          > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.class }}.{{ $labels.method }} time out.'

      # An interpolated p99 can lie near the limit when no call does, so this takes the lower edge of the p99's
      # bucket: "bool" turns the histogram into one step, at that bucket, and the quantile finds where it begins.
      # A duration covers all attempts and the limit only one, so each retry counts one slow call as fast.
      - alert: TimeboxP99NearLimit
        expr: |
          histogram_quantile(
            1e-9,
            (
              sum by (job, class, method, le) (increase(timebox_call_duration_seconds_bucket[5m]))
              + ignoring (le) group_left () sum by (job, class, method) (increase(timebox_retries_total[5m]))
            )
            / ignoring (le) group_left ()
            (sum by (job, class, method) (increase(timebox_call_duration_seconds_count[5m])) >= 100)
            >= bool 0.99
          )
          / max by (job, class, method) (timebox_timeout_limit_seconds)
          > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'The p99 of {{ $labels.class }}.{{ $labels.method }} is above {{ $value | humanizePercentage }} of its limit.'

      - alert: TimeboxRetryStorm
        expr: |
          sum by (job, class, method) (increase(timebox_retries_total[5m]))
          / (sum by (job, class, method) (increase(timebox_calls_total[5m])) >= 20)
          > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Retries add {{ $value | humanizePercentage }} to the load of {{ $labels.class }}.{{ $labels.method }}.'

      # Half-open counts, or each probe would restart "for". An idle circuit stays half-open for good, so the
      # breaker must also have refused or opened lately.
      - alert: TimeboxBreakerOpen
        expr: |
          (
            sum by (job, name) (timebox_circuit_state{state!="closed"})
            and (
              sum by (job, name) (increase(timebox_circuit_rejections_total[3m]))
              + sum by (job, name) (increase(timebox_circuit_transitions_total{state="open"}[3m]))
              > 0
            )
          )
          > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: 'The breaker {{ $labels.name }} does not close. Circuits affected: {{ $value }}.'

      # Refusals and a queue that never empties show one full instance or key. The share of slots taken hides it.
      - alert: TimeboxBulkheadFull
        expr: |
          sum by (job, name) (increase(timebox_bulkhead_rejections_total[3m]))
          + sum by (job, name) (min_over_time(timebox_bulkhead_queued[3m]))
          > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The bulkhead {{ $labels.name }} keeps refusing or queueing attempts.'

      # A limit also sinks when traffic does, so it must be refusing attempts too.
      - alert: TimeboxLimitCut
        expr: |
          (
            1 - avg by (job, name) (
              avg_over_time(timebox_bulkhead_adaptive_limit[2m]) / max_over_time(timebox_bulkhead_adaptive_limit[1h])
            )
            and sum by (job, name) (increase(timebox_bulkhead_rejections_total[3m])) > 0
          )
          > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The adaptive limit of {{ $labels.name }} has fallen by {{ $value | humanizePercentage }}.'

      # A request that is shed never reaches the interceptor, which counts the others.
      - alert: TimeboxShedding
        expr: |
          sum by (job) (increase(timebox_bulkhead_rejections_total{name="requests"}[3m]))
          / (
            sum by (job) (increase(timebox_bulkhead_rejections_total{name="requests"}[3m]))
            + sum by (job) (increase(timebox_requests_total{transport="http"}[3m]))
            >= 20
          )
          > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $value | humanizePercentage }} of the HTTP requests are shed.'

      # "for" is longer than the window, so that one jump does not fire.
      - alert: TimeboxAbandonedWorkGrowing
        expr: |
          sum by (job, class, method) (deriv(timebox_abandoned_calls[10m])) * 600
          > 5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'Abandoned attempts of {{ $labels.class }}.{{ $labels.method }} grow by {{ $value | printf "%.0f" }} in 10 minutes.'

      # Each instance reports the count of the whole store.
      - alert: TimeboxCompensationFailed
        expr: |
          max by (job, kind) (timebox_task_failed_compensations)
          > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Compensations of {{ $labels.kind }} tasks that have failed for good: {{ $value }}.'

      - alert: TimeboxTasksLate
        expr: |
          sum by (job, kind) (rate(timebox_task_lateness_seconds_sum[5m]))
          / (sum by (job, kind) (rate(timebox_task_lateness_seconds_count[5m])) > 0)
          > 30
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'Compensations of {{ $labels.kind }} tasks begin {{ $value | printf "%.0f" }} s after their deadline.'

      - alert: TimeboxTasksUnhandled
        expr: |
          max by (job, kind) (timebox_task_overdue)
          > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: 'Timed-out {{ $labels.kind }} tasks that no handler has taken: {{ $value }}.'
