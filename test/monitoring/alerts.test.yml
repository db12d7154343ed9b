rule_files:
  - ../../monitoring/prometheus/alerts.yml
evaluation_interval: 1m
tests:
  - name: timeouts fire though retries make up for them
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+90x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+10x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+10x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '10% of the attempts of Pricing.price time out.'

  - name: a quiet instance weighs only as much as its calls
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+990x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="b", outcome="success"}'
        values: 0+10x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="b"}'
        values: 0+0x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="b"}'
        values: 0+10x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts: []

  - name: a handful of calls is no rate
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+1x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts: []

  - name: a p99 in a bucket that begins at half the limit fires
    interval: 1m
    input_series:
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="0.5"}'
        values: 0+90x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="1"}'
        values: 0+95x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="2.5"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="+Inf"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_count{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeout_limit_seconds{job="shop", class="Pricing", method="price", instance="a"}'
        values: 2+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'The p99 of Pricing.price is above 50% of its limit.'

  - name: a p99 beyond the last bucket fires
    interval: 1m
    input_series:
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="0.5"}'
        values: 0+90x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="1"}'
        values: 0+90x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="2.5"}'
        values: 0+90x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="+Inf"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_count{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeout_limit_seconds{job="shop", class="Pricing", method="price", instance="a"}'
        values: 4+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'The p99 of Pricing.price is above 62.5% of its limit.'

  - name: calls of 1.1 s under a limit of 2.4 s do not fire, though their interpolated p99 is above it
    interval: 1m
    input_series:
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="0.5"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="1"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="2.5"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="+Inf"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_count{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeout_limit_seconds{job="shop", class="Pricing", method="price", instance="a"}'
        values: 2.4+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []

  - name: calls that are long because they were retried do not fire
    interval: 1m
    input_series:
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="0.5"}'
        values: 0+95x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="1"}'
        values: 0+95x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="2.5"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="+Inf"}'
        values: 0+100x30
      - series: 'timebox_call_duration_seconds_count{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+5x30
      - series: 'timebox_timeout_limit_seconds{job="shop", class="Pricing", method="price", instance="a"}'
        values: 2+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []

  - name: an idle method has no p99
    interval: 1m
    input_series:
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="0.5"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="1"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="2.5"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_bucket{job="shop", class="Pricing", method="price", instance="a", le="+Inf"}'
        values: 0+0x30
      - series: 'timebox_call_duration_seconds_count{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeout_limit_seconds{job="shop", class="Pricing", method="price", instance="a"}'
        values: 2+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []

  - name: a retry for each call is a storm
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
    alert_rule_test:
      - alertname: TimeboxRetryStorm
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'Retries add 100% to the load of Pricing.price.'

  - name: a retry for one call in five is none
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+20x30
    alert_rule_test:
      - alertname: TimeboxRetryStorm
        eval_time: 30m
        exp_alerts: []

  - name: a breaker whose probes keep failing fires
    interval: 1m
    input_series:
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="open"}'
        values: 1+0x26 0 1 0 1
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="half-open"}'
        values: 0+0x26 1 0 1 0
      - series: 'timebox_circuit_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 0+50x30
      - series: 'timebox_circuit_transitions_total{job="shop", name="supplier", instance="a", state="open"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: TimeboxBreakerOpen
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, name: supplier }
            exp_annotations:
              summary: 'The breaker supplier does not close. Circuits affected: 1.'

  - name: a breaker left half-open with no traffic does not
    interval: 1m
    input_series:
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="open"}'
        values: 1 0+0x29
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="half-open"}'
        values: 0 1+0x29
      - series: 'timebox_circuit_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 5+0x30
      - series: 'timebox_circuit_transitions_total{job="shop", name="supplier", instance="a", state="open"}'
        values: 1+0x30
    alert_rule_test:
      - alertname: TimeboxBreakerOpen
        eval_time: 30m
        exp_alerts: []

  - name: a breaker that has closed again does not
    interval: 1m
    input_series:
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="open"}'
        values: 1+0x28 0 0
      - series: 'timebox_circuit_state{job="shop", name="supplier", instance="a", state="half-open"}'
        values: 0+0x30
      - series: 'timebox_circuit_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 0+50x30
      - series: 'timebox_circuit_transitions_total{job="shop", name="supplier", instance="a", state="open"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: TimeboxBreakerOpen
        eval_time: 30m
        exp_alerts: []

  - name: a bulkhead that keeps refusing fires
    interval: 1m
    input_series:
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 0+5x30
      - series: 'timebox_bulkhead_queued{job="shop", name="supplier", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxBulkheadFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, name: supplier }
            exp_annotations:
              summary: 'The bulkhead supplier keeps refusing or queueing attempts.'

  - name: a queue that never empties fires
    interval: 1m
    input_series:
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 0+0x30
      - series: 'timebox_bulkhead_queued{job="shop", name="supplier", instance="a"}'
        values: 3+0x30
    alert_rule_test:
      - alertname: TimeboxBulkheadFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, name: supplier }
            exp_annotations:
              summary: 'The bulkhead supplier keeps refusing or queueing attempts.'

  - name: one burst at a bulkhead does not
    interval: 1m
    input_series:
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="supplier", instance="a"}'
        values: 0+0x27 40 40 40
      - series: 'timebox_bulkhead_queued{job="shop", name="supplier", instance="a"}'
        values: 0+0x27 9 0 0
    alert_rule_test:
      - alertname: TimeboxBulkheadFull
        eval_time: 30m
        exp_alerts: []

  - name: abandoned work that piles up fires
    interval: 1m
    input_series:
      - series: 'timebox_abandoned_calls{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+2x30
    alert_rule_test:
      - alertname: TimeboxAbandonedWorkGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'Abandoned attempts of Pricing.price grow by 20 in 10 minutes.'

  - name: abandoned work that jumps and then holds steady does not
    interval: 1m
    input_series:
      - series: 'timebox_abandoned_calls{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x22 100+0x7
    alert_rule_test:
      - alertname: TimeboxAbandonedWorkGrowing
        eval_time: 30m
        exp_alerts: []

  - name: failed compensations fire, counted once though two instances see them
    interval: 1m
    input_series:
      - series: 'timebox_task_failed_compensations{job="shop", kind="order", instance="a"}'
        values: 3+0x30
      - series: 'timebox_task_failed_compensations{job="shop", kind="order", instance="b"}'
        values: 3+0x30
    alert_rule_test:
      - alertname: TimeboxCompensationFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, kind: order }
            exp_annotations:
              summary: 'Compensations of order tasks that have failed for good: 3.'

  - name: failed compensations that were run again do not
    interval: 1m
    input_series:
      - series: 'timebox_task_failed_compensations{job="shop", kind="order", instance="a"}'
        values: 3+0x27 0 0 0
    alert_rule_test:
      - alertname: TimeboxCompensationFailed
        eval_time: 30m
        exp_alerts: []

  - name: timeouts that nobody takes fire
    interval: 1m
    input_series:
      - series: 'timebox_task_overdue{job="shop", kind="order", instance="a"}'
        values: 2+0x30
      - series: 'timebox_task_overdue{job="shop", kind="order", instance="b"}'
        values: 2+0x30
    alert_rule_test:
      - alertname: TimeboxTasksUnhandled
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, kind: order }
            exp_annotations:
              summary: 'Timed-out order tasks that no handler has taken: 2.'

  - name: timeouts that wait through a deploy do not
    interval: 1m
    input_series:
      - series: 'timebox_task_overdue{job="shop", kind="order", instance="a"}'
        values: 0+0x26 40+0x3
    alert_rule_test:
      - alertname: TimeboxTasksUnhandled
        eval_time: 30m
        exp_alerts: []

  - name: handlers that stay behind their deadlines fire
    interval: 1m
    input_series:
      - series: 'timebox_task_lateness_seconds_sum{job="shop", kind="order", instance="a"}'
        values: 0+900x30
      - series: 'timebox_task_lateness_seconds_count{job="shop", kind="order", instance="a"}'
        values: 0+10x30
    alert_rule_test:
      - alertname: TimeboxTasksLate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, kind: order }
            exp_annotations:
              summary: 'Compensations of order tasks begin 90 s after their deadline.'

  - name: one late batch after a restart does not
    interval: 1m
    input_series:
      - series: 'timebox_task_lateness_seconds_sum{job="shop", kind="order", instance="a"}'
        values: 0+0x26 9000+0x3
      - series: 'timebox_task_lateness_seconds_count{job="shop", kind="order", instance="a"}'
        values: 0+0x26 10+0x3
    alert_rule_test:
      - alertname: TimeboxTasksLate
        eval_time: 30m
        exp_alerts: []

  - name: a limit that has fallen and refuses fires, and one that sank with its traffic does not
    interval: 1m
    input_series:
      - series: 'timebox_bulkhead_adaptive_limit{job="shop", name="stock", instance="a"}'
        values: 40+0x15 10+0x15
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="stock", instance="a"}'
        values: 0+0x15 50+50x15
      - series: 'timebox_bulkhead_adaptive_limit{job="shop", name="idle", instance="a"}'
        values: 200+0x15 20+0x15
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="idle", instance="a"}'
        values: 0+0x31
    alert_rule_test:
      - alertname: TimeboxLimitCut
        eval_time: 18m
        exp_alerts: []
      - alertname: TimeboxLimitCut
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, name: stock }
            exp_annotations:
              summary: 'The adaptive limit of stock has fallen by 75%.'

  - name: steady shedding fires, and a few shed requests or another bulkhead do not
    interval: 1m
    input_series:
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="requests", instance="a"}'
        values: 0+1x15 115+100x15
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="stock", instance="a"}'
        values: 0+500x31
      - series: 'timebox_requests_total{job="shop", transport="http", outcome="success", instance="a"}'
        values: 0+300x31
    alert_rule_test:
      - alertname: TimeboxShedding
        eval_time: 15m
        exp_alerts: []
      - alertname: TimeboxShedding
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: '25% of the HTTP requests are shed.'
