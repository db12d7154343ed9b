# Each expression ends in its threshold. The runbook, alerts.md, says what to do when an alert fires.
groups:
  - name: timebox_alerts
    rules:
      # The share of failed requests in a long window and in a short one, whichever is lower: the long one ignores a
      # blip, and the short one ends the alert soon after the trouble. Fewer than 10 failures count as none.
      # Inside a sum, "or" adds series that have different labels, and any of them may be absent.
      # The threshold is 14.4 times the share that an objective of 99% allows.
      - alert: TimeboxRequestsFailingFast
        expr: |
          min by (job, namespace) (
            label_replace(
              sum by (job, namespace) (
                increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[1h])
                or -increase(timebox_request_client_errors_total[1h])
                or increase(timebox_bulkhead_rejections_total{name="requests"}[1h])
              )
              / clamp_min(sum by (job, namespace) (
                increase(timebox_requests_total[1h]) or increase(timebox_bulkhead_rejections_total{name="requests"}[1h])
              ), 1),
              "window", "1h", "", ""
            )
            or label_replace(
              sum by (job, namespace) (
                increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[5m])
                or -increase(timebox_request_client_errors_total[5m])
                or increase(timebox_bulkhead_rejections_total{name="requests"}[5m])
              )
              / clamp_min(sum by (job, namespace) (
                increase(timebox_requests_total[5m]) or increase(timebox_bulkhead_rejections_total{name="requests"}[5m])
              ), 1),
              "window", "5m", "", ""
            )
          )
          * (
            sum by (job, namespace) (
              increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[1h])
              or -increase(timebox_request_client_errors_total[1h])
              or increase(timebox_bulkhead_rejections_total{name="requests"}[1h])
            )
            >= bool 10
          )
          > 0.144
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'At least {{ $value | humanizePercentage }} of the requests to {{ $labels.job }} failed, both in the last hour and in the last 5 minutes.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxrequestsfailingfast'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # The same over longer windows.
      # The threshold is 6 times the share that an objective of 99% allows.
      - alert: TimeboxRequestsFailingSlowly
        expr: |
          min by (job, namespace) (
            label_replace(
              sum by (job, namespace) (
                increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[6h])
                or -increase(timebox_request_client_errors_total[6h])
                or increase(timebox_bulkhead_rejections_total{name="requests"}[6h])
              )
              / clamp_min(sum by (job, namespace) (
                increase(timebox_requests_total[6h]) or increase(timebox_bulkhead_rejections_total{name="requests"}[6h])
              ), 1),
              "window", "6h", "", ""
            )
            or label_replace(
              sum by (job, namespace) (
                increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[30m])
                or -increase(timebox_request_client_errors_total[30m])
                or increase(timebox_bulkhead_rejections_total{name="requests"}[30m])
              )
              / clamp_min(sum by (job, namespace) (
                increase(timebox_requests_total[30m]) or increase(timebox_bulkhead_rejections_total{name="requests"}[30m])
              ), 1),
              "window", "30m", "", ""
            )
          )
          * (
            sum by (job, namespace) (
              increase(timebox_requests_total{outcome=~"error|timeout|rejected"}[6h])
              or -increase(timebox_request_client_errors_total[6h])
              or increase(timebox_bulkhead_rejections_total{name="requests"}[6h])
            )
            >= bool 10
          )
          > 0.06
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'At least {{ $value | humanizePercentage }} of the requests to {{ $labels.job }} failed, both in the last 6 hours and in the last 30 minutes.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxrequestsfailingslowly'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # Callers that give up before the server's limit leave no failure and no timeout behind.
      - alert: TimeboxCallersGivingUp
        expr: |
          sum by (job, namespace, transport, method, route) (increase(timebox_unanswered_requests_total[5m]))
          / (sum by (job, namespace, transport, method, route) (increase(timebox_requests_total[5m])) >= 20)
          > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the callers of {{ $labels.method }} {{ $labels.route }} leave before they get an answer.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxcallersgivingup'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # Each instance has one series of this counter from boot, so it marks the jobs that use the library. "up" alone
      # would also match other jobs, and it vanishes with a target. The counter is remembered for a day. After that,
      # the alert keeps itself going for as long as the job has targets. The last "or" gives 0 for a job that is well.
      - alert: TimeboxTargetDown
        expr: |
          (
            group by (job, namespace) (
              last_over_time(timebox_unhandled_cancellations_total[1d])
              or (last_over_time(ALERTS{alertname="TimeboxTargetDown"}[1h]) and on (job, namespace) up)
            )
            unless on (job, namespace) (timebox_unhandled_cancellations_total or up == 1)
            or 0 * group by (job, namespace) (timebox_unhandled_cancellations_total)
          )
          > 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: 'No instance of {{ $labels.job }} answers Prometheus.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxtargetdown'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # A healthy answer, such as a 404, is counted as an error and as a client error, so it cancels out.
      - alert: TimeboxMethodFailing
        expr: |
          sum by (job, namespace, class, method) (
            increase(timebox_calls_total{outcome=~"error|timeout|rejected"}[5m])
            or -increase(timebox_client_errors_total[5m])
          )
          / (sum by (job, namespace, class, method) (increase(timebox_calls_total[5m])) >= 20)
          > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the calls of {{ $labels.class }}.{{ $labels.method }} fail.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxmethodfailing'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      - alert: TimeboxMethodDegraded
        expr: |
          sum by (job, namespace, class, method) (increase(timebox_calls_total{outcome="fallback"}[5m]))
          / (sum by (job, namespace, class, method) (increase(timebox_calls_total[5m])) >= 20)
          > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the calls of {{ $labels.class }}.{{ $labels.method }} get a fallback or a stale result.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxmethoddegraded'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      # These calls end as "cancelled", so they are neither failures nor timeouts of the method itself.
      - alert: TimeboxCallersTimingOut
        expr: |
          sum by (job, namespace, class, method) (increase(timebox_caller_timeouts_total[5m]))
          / (sum by (job, namespace, class, method) (increase(timebox_calls_total[5m])) >= 20)
          > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the calls of {{ $labels.class }}.{{ $labels.method }} are still running when their caller times out.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxcallerstimingout'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      # Of attempts, not of calls: a retry or a fallback keeps a timeout out of the call's outcome.
      - alert: TimeboxTimeoutRate
        expr: |
          sum by (job, namespace, class, method) (increase(timebox_timeouts_total[5m]))
          / (sum by (job, namespace, class, method) (increase(timebox_attempts_total[5m])) >= 20)
          > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.class }}.{{ $labels.method }} time out.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxtimeoutrate'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      # The p99 is above half the limit when more than 1% of the attempts are. A method that takes minutes makes few
      # attempts, so the minimum is 3 slow ones. "for" is longer than the window, so that one burst does not fire.
      - alert: TimeboxP99NearLimit
        expr: |
          sum by (job, namespace, class, method) (
            increase(timebox_attempts_near_limit_total[10m]) + increase(timebox_timeouts_total[10m])
          )
          / (sum by (job, namespace, class, method) (increase(timebox_attempts_total[10m])) > 0)
          * (
            sum by (job, namespace, class, method) (
              increase(timebox_attempts_near_limit_total[10m]) + increase(timebox_timeouts_total[10m])
            )
            >= bool 3
          )
          > 0.01
        for: 12m
        labels:
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.class }}.{{ $labels.method }} take more than half of their limit.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxp99nearlimit'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      - alert: TimeboxRetryStorm
        expr: |
          sum by (job, namespace, class, method) (increase(timebox_retries_total[5m]))
          / (sum by (job, namespace, class, method) (increase(timebox_calls_total[5m])) >= 20)
          > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Retries add {{ $value | humanizePercentage }} to the load of {{ $labels.class }}.{{ $labels.method }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxretrystorm'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      # Half-open counts, or each probe would restart "for". An idle circuit stays half-open for good, so the
      # breaker must also have refused or opened lately.
      - alert: TimeboxBreakerOpen
        expr: |
          (
            sum by (job, namespace, name) (timebox_circuit_state{state!="closed"})
            and (
              sum by (job, namespace, name) (increase(timebox_circuit_rejections_total[3m]))
              + sum by (job, namespace, name) (increase(timebox_circuit_transitions_total{state="open"}[3m]))
              > 0
            )
          )
          > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: 'The breaker {{ $labels.name }} does not close. Circuits affected: {{ $value }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxbreakeropen'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # Refusals and a queue that never empties show one full instance or key. The share of slots taken hides it.
      - alert: TimeboxBulkheadFull
        expr: |
          sum by (job, namespace, name) (increase(timebox_bulkhead_rejections_total[3m]))
          + sum by (job, namespace, name) (min_over_time(timebox_bulkhead_queued[3m]))
          > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The bulkhead {{ $labels.name }} keeps refusing or queueing attempts.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxbulkheadfull'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # A limit also sinks when traffic does, so it must be refusing attempts too.
      - alert: TimeboxLimitCut
        expr: |
          (
            1 - avg by (job, namespace, name) (
              avg_over_time(timebox_bulkhead_adaptive_limit[2m]) / max_over_time(timebox_bulkhead_adaptive_limit[1h])
            )
            and sum by (job, namespace, name) (increase(timebox_bulkhead_rejections_total[3m])) > 0
          )
          > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The adaptive limit of {{ $labels.name }} has fallen by {{ $value | humanizePercentage }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxlimitcut'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # A request that is shed never reaches the interceptor, which counts the others.
      - alert: TimeboxShedding
        expr: |
          sum by (job, namespace) (increase(timebox_bulkhead_rejections_total{name="requests"}[3m]))
          / (
            sum by (job, namespace) (increase(timebox_bulkhead_rejections_total{name="requests"}[3m]))
            + sum by (job, namespace) (increase(timebox_requests_total{transport="http"}[3m]))
            >= 20
          )
          > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $value | humanizePercentage }} of the HTTP requests are shed.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxshedding'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # "for" is longer than the window, so that one jump does not fire.
      - alert: TimeboxAbandonedWorkGrowing
        expr: |
          sum by (job, namespace, class, method) (deriv(timebox_abandoned_calls[10m])) * 600
          > 5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'Abandoned attempts of {{ $labels.class }}.{{ $labels.method }} grow by {{ $value | printf "%.0f" }} in 10 minutes.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxabandonedworkgrowing'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      - alert: TimeboxStateStoreDown
        expr: |
          sum by (job, namespace) (timebox_state_store_down)
          > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Instances of {{ $labels.job }} that cannot reach the state store: {{ $value }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxstatestoredown'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      # A series begins when a method first takes a connection, so its first sample can already hold a leak, which
      # increase() would miss. A series that is newer than the window therefore counts in full.
      - alert: TimeboxConnectionsLeaking
        expr: |
          sum by (job, namespace, class, method) (
            label_replace(
              (timebox_pg_leaked_connections_total unless timebox_pg_leaked_connections_total offset 30m)
              or increase(timebox_pg_leaked_connections_total[30m]),
              "driver", "pg", "", ""
            )
            or label_replace(
              (timebox_mysql_leaked_connections_total unless timebox_mysql_leaked_connections_total offset 30m)
              or increase(timebox_mysql_leaked_connections_total[30m]),
              "driver", "mysql", "", ""
            )
          )
          > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.class }}.{{ $labels.method }} does not release its database connections.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxconnectionsleaking'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      - alert: TimeboxFaultLeftOn
        expr: |
          max by (job, namespace, class, method) (timebox_faults_active)
          > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'An injected fault is still active on {{ $labels.class }}.{{ $labels.method }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxfaultlefton'
          dashboard_url: 'http://localhost:3001/d/timebox-method?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}&var-class={{ $labels.class | urlquery }}&var-method={{ $labels.method | urlquery }}'

      # Each instance reports the count of the whole store.
      - alert: TimeboxCompensationFailed
        expr: |
          max by (job, namespace, kind) (timebox_task_failed_compensations)
          > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Compensations of {{ $labels.kind }} tasks that have failed for good: {{ $value }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxcompensationfailed'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      - alert: TimeboxTasksLate
        expr: |
          sum by (job, namespace, kind) (rate(timebox_task_lateness_seconds_sum[5m]))
          / (sum by (job, namespace, kind) (rate(timebox_task_lateness_seconds_count[5m])) > 0)
          > 30
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'Compensations of {{ $labels.kind }} tasks begin {{ $value | printf "%.0f" }} s after their deadline.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxtaskslate'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'

      - alert: TimeboxTasksUnhandled
        expr: |
          max by (job, namespace, kind) (timebox_task_overdue)
          > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: 'Timed-out {{ $labels.kind }} tasks that no handler has taken: {{ $value }}.{{ with $labels.namespace }} Namespace: {{ . }}.{{ end }}'
          runbook_url: 'alerts.md#timeboxtasksunhandled'
          dashboard_url: 'http://localhost:3001/d/timebox-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.namespace }}&var-namespace={{ . | urlquery }}{{ end }}'
