# alerts.spec.ts also runs these cases with a scrape every 15 s, and with a namespace.
rule_files:
  - ../../monitoring/prometheus/alerts.yml
evaluation_interval: 1m
tests:
  - name: every request ends in 504 before the method's own limit, and the method is named
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="timeout"}'
        values: 0+100x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+0x30
      - series: 'timebox_request_client_errors_total{job="shop", transport="http", method="GET", route="/orders", instance="a"}'
        values: 0+0x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="cancelled"}'
        values: 0+100x30
      - series: 'timebox_caller_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'At least 100% of the requests to shop failed, both in the last hour and in the last 5 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingfast
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: 'At least 100% of the requests to shop failed, both in the last 6 hours and in the last 30 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingslowly
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxCallersTimingOut
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the calls of Pricing.price are still running when their caller times out.'
              runbook_url: alerts.md#timeboxcallerstimingout
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price
      - alertname: TimeboxTimeoutRate
        eval_time: 10m
        exp_alerts: []

  - name: callers who give up fire for their route, and those who leave a stream or rarely leave do not
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="cancelled"}'
        values: 0+60x30
      - series: 'timebox_unanswered_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a"}'
        values: 0+60x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/events", instance="a", outcome="cancelled"}'
        values: 0+60x30
      - series: 'timebox_unanswered_requests_total{job="shop", transport="http", method="GET", route="/events", instance="a"}'
        values: 0+0x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/search", instance="a", outcome="cancelled"}'
        values: 0+20x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/search", instance="a", outcome="success"}'
        values: 0+40x30
      - series: 'timebox_unanswered_requests_total{job="shop", transport="http", method="GET", route="/search", instance="a"}'
        values: 0+20x30
    alert_rule_test:
      - alertname: TimeboxCallersGivingUp
        eval_time: 4m
        exp_alerts: []
      - alertname: TimeboxCallersGivingUp
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, transport: http, method: GET, route: /orders }
            exp_annotations:
              summary: '100% of the callers of GET /orders leave before they get an answer.'
              runbook_url: alerts.md#timeboxcallersgivingup
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

  - name: errors, refusals and shed requests add up, and client errors do not count
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+50x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+30x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="rejected"}'
        values: 0+10x30
      - series: 'timebox_request_client_errors_total{job="shop", transport="http", method="GET", route="/orders", instance="a"}'
        values: 0+25x30
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="requests", instance="a"}'
        values: 0+10x30
      - series: 'timebox_bulkhead_rejections_total{job="shop", name="stock", instance="a"}'
        values: 0+500x30
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'At least 25% of the requests to shop failed, both in the last hour and in the last 5 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingfast
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

  - name: a steady 10% of failures burns slowly, not fast
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+90x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+10x30
      - series: 'timebox_request_client_errors_total{job="shop", transport="http", method="GET", route="/orders", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: 'At least 10% of the requests to shop failed, both in the last 6 hours and in the last 30 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingslowly
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

  - name: the long windows ignore an outage of 3 minutes
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+100x60 6000x2 6100+100x20
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0x60 100+100x2 300x20
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 64m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingFast
        eval_time: 66m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 82m
        exp_alerts: []

  - name: the short windows end the alerts after an outage
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0x20 100+100x35
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+100x20 2000x35
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'At least 100% of the requests to shop failed, both in the last hour and in the last 5 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingfast
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxRequestsFailingFast
        eval_time: 26m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: 'At least 100% of the requests to shop failed, both in the last 6 hours and in the last 30 minutes.'
              runbook_url: alerts.md#timeboxrequestsfailingslowly
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 51m
        exp_alerts: []

  - name: the alerts end when the traffic does
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+100x20 2000x35
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 27m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 52m
        exp_alerts: []

  - name: a few failures in a service with few requests are no burn
    interval: 1m
    input_series:
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+0x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+1x5 5x24
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 5m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 25m
        exp_alerts: []

  - name: a job whose targets stop answering fires until one is back
    interval: 1m
    input_series:
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="a"}'
        values: 0x9 stale _x9 0x5
      - series: 'up{job="shop", instance="a"}'
        values: 1x9 0x9 1x5
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="b"}'
        values: 0x9 stale
      - series: 'up{job="shop", instance="b"}'
        values: 1x9 0x15
    alert_rule_test:
      - alertname: TimeboxTargetDown
        eval_time: 9m
        exp_alerts: []
      - alertname: TimeboxTargetDown
        eval_time: 12m
        exp_alerts: []
      - alertname: TimeboxTargetDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'No instance of shop answers Prometheus.'
              runbook_url: alerts.md#timeboxtargetdown
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxTargetDown
        eval_time: 21m
        exp_alerts: []

  - name: a job whose targets vanish from discovery fires
    interval: 1m
    input_series:
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="a"}'
        values: 0x9 stale
      - series: 'up{job="shop", instance="a"}'
        values: 1x9 stale
    alert_rule_test:
      - alertname: TimeboxTargetDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'No instance of shop answers Prometheus.'
              runbook_url: alerts.md#timeboxtargetdown
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxTargetDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: 'No instance of shop answers Prometheus.'
              runbook_url: alerts.md#timeboxtargetdown
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

  - name: other people's jobs, and one instance of two, may be down
    interval: 1m
    input_series:
      - series: 'up{job="node", instance="a"}'
        values: 1x9 0x20
      - series: 'up{job="batch", instance="a"}'
        values: 1x9 stale
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="a"}'
        values: 0+0x30
      - series: 'up{job="shop", instance="a"}'
        values: 1x30
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="b"}'
        values: 0x9 stale
      - series: 'up{job="shop", instance="b"}'
        values: 1x9 0x20
    alert_rule_test:
      - alertname: TimeboxTargetDown
        eval_time: 30m
        exp_alerts: []

  - name: a job that answers without the library, or whose metrics are pushed, is not down
    interval: 1m
    input_series:
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="a"}'
        values: 0x9 stale
      - series: 'up{job="shop", instance="a"}'
        values: 1x30
      - series: 'timebox_unhandled_cancellations_total{job="pushed", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxTargetDown
        eval_time: 30m
        exp_alerts: []

  - name: a method that fails quickly fires, without its client errors
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+40x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="error"}'
        values: 0+40x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="timeout"}'
        values: 0+10x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="rejected"}'
        values: 0+10x30
      - series: 'timebox_client_errors_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+20x30
    alert_rule_test:
      - alertname: TimeboxMethodFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '40% of the calls of Pricing.price fail.'
              runbook_url: alerts.md#timeboxmethodfailing
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: a dead dependency behind a fallback is degraded, not failing
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="fallback"}'
        values: 0+100x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="error"}'
        values: 0+0x30
      - series: 'timebox_client_errors_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxMethodDegraded
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the calls of Pricing.price get a fallback or a stale result.'
              runbook_url: alerts.md#timeboxmethoddegraded
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price
      - alertname: TimeboxMethodFailing
        eval_time: 10m
        exp_alerts: []

  - name: a calm service with many 404s, the odd error and a restart is quiet
    interval: 1m
    input_series:
      - series: 'timebox_unhandled_cancellations_total{job="shop", instance="a"}'
        values: 0+0x30
      - series: 'up{job="shop", instance="a"}'
        values: 1x30
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="success"}'
        values: 0+600x19 600+600x10
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="error"}'
        values: 0+399x19 399+399x10
      - series: 'timebox_requests_total{job="shop", transport="http", method="GET", route="/orders", instance="a", outcome="timeout"}'
        values: 0+1x19 1+1x10
      - series: 'timebox_request_client_errors_total{job="shop", transport="http", method="GET", route="/orders", instance="a"}'
        values: 0+397x19 397+397x10
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+600x19 600+600x10
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="error"}'
        values: 0+398x19 398+398x10
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="fallback"}'
        values: 0+1x19 1+1x10
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="cancelled"}'
        values: 0+1x19 1+1x10
      - series: 'timebox_client_errors_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+396x19 396+396x10
      - series: 'timebox_caller_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x19 1+1x10
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1002x19 1002+1002x10
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+2x19 2+2x10
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x19 1+1x10
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+2x19 2+2x10
      - series: 'timebox_state_store_down{job="shop", instance="a"}'
        values: 0+0x30
      - series: 'timebox_pg_leaked_connections_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_faults_active{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxRequestsFailingFast
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxRequestsFailingSlowly
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxTargetDown
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxMethodFailing
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxMethodDegraded
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxCallersTimingOut
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxRetryStorm
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxStateStoreDown
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxConnectionsLeaking
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxFaultLeftOn
        eval_time: 30m
        exp_alerts: []

  - name: timeouts fire though retries make up for them
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="success"}'
        values: 0+90x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+10x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+10x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '10% of the attempts of Pricing.price time out.'
              runbook_url: alerts.md#timeboxtimeoutrate
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: every attempt times out under a hedge
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="timeout"}'
        values: 0+100x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+162x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+162x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the attempts of Pricing.price time out.'
              runbook_url: alerts.md#timeboxtimeoutrate
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: every attempt times out under coalescing
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="timeout"}'
        values: 0+1000x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+34x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+34x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the attempts of Pricing.price time out.'
              runbook_url: alerts.md#timeboxtimeoutrate
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: every attempt times out behind an open breaker
    interval: 1m
    input_series:
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="rejected"}'
        values: 0+800x30
      - series: 'timebox_retries_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+6x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+6x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the attempts of Pricing.price time out.'
              runbook_url: alerts.md#timeboxtimeoutrate
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: a quiet instance weighs only as much as its calls
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+990x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="b"}'
        values: 0+10x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="b"}'
        values: 0+10x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts: []

  - name: a handful of calls is no rate
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="timeout"}'
        values: 0+1x30
      - series: 'timebox_calls_total{job="shop", class="Pricing", method="price", instance="a", outcome="fallback"}'
        values: 0+1x30
      - series: 'timebox_caller_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxMethodFailing
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxMethodDegraded
        eval_time: 30m
        exp_alerts: []
      - alertname: TimeboxCallersTimingOut
        eval_time: 30m
        exp_alerts: []

  - name: of one job in two namespaces, the one with 20% timeouts is named
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", namespace="eu", instance="eu"}'
        values: 0+100x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", namespace="eu", instance="eu"}'
        values: 0+20x30
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", namespace="us", instance="us"}'
        values: 0+900x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", namespace="us", instance="us"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxTimeoutRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price, namespace: eu }
            exp_annotations:
              summary: '20% of the attempts of Pricing.price time out. Namespace: eu.'
              runbook_url: alerts.md#timeboxtimeoutrate
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-namespace=eu&var-class=Pricing&var-method=price

  - name: a job that answers in one namespace is still down in the other
    interval: 1m
    input_series:
      - series: 'timebox_unhandled_cancellations_total{job="shop", namespace="eu", instance="eu"}'
        values: 0x9 stale
      - series: 'up{job="shop", namespace="eu", instance="eu"}'
        values: 1x9 0x20
      - series: 'timebox_unhandled_cancellations_total{job="shop", namespace="us", instance="us"}'
        values: 0+0x30
      - series: 'up{job="shop", namespace="us", instance="us"}'
        values: 1x30
    alert_rule_test:
      - alertname: TimeboxTargetDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, namespace: eu }
            exp_annotations:
              summary: 'No instance of shop answers Prometheus. Namespace: eu.'
              runbook_url: alerts.md#timeboxtargetdown
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop&var-namespace=eu

  - name: calls of 110 s under a limit of 120 s are near it, even one at a time
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0 0 1 1 2 2 3 3 4 4 5 6 6 7 7 8 8 9 9 10 10 11 12 12 13 13 14 14 15 15 16
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0 0 1 1 2 2 3 3 4 4 5 6 6 7 7 8 8 9 9 10 10 11 12 12 13 13 14 14 15 15 16
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '100% of the attempts of Pricing.price take more than half of their limit.'
              runbook_url: alerts.md#timeboxp99nearlimit
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: slow successes and timeouts together put the p99 near the limit
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+1000x30
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+8x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+8x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: '1.6% of the attempts of Pricing.price take more than half of their limit.'
              runbook_url: alerts.md#timeboxp99nearlimit
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

  - name: one burst of slow attempts does not
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+100x30
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0x14 200x15
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 20m
        exp_alerts: []
      - alertname: TimeboxP99NearLimit
        eval_time: 24m
        exp_alerts: []
      - alertname: TimeboxP99NearLimit
        eval_time: 28m
        exp_alerts: []

  - name: a slow attempt now and then in a quiet method does not
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+2x30
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0x4 1x7 2x7 3x7 4x1
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []

  - name: an idle method has no p99
    interval: 1m
    input_series:
      - series: 'timebox_attempts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_attempts_near_limit_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
      - series: 'timebox_timeouts_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxP99NearLimit
        eval_time: 30m
        exp_alerts: []

  - name: a state store that stays down fires, and a short outage does not
    interval: 1m
    input_series:
      - series: 'timebox_state_store_down{job="shop", instance="a"}'
        values: 0 1x2 0x5 1x20
      - series: 'timebox_state_store_down{job="shop", instance="b"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxStateStoreDown
        eval_time: 3m
        exp_alerts: []
      - alertname: TimeboxStateStoreDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: 'Instances of shop that cannot reach the state store: 1.'
              runbook_url: alerts.md#timeboxstatestoredown
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

  - name: a leak of either driver fires, and ends after half an hour
    interval: 1m
    input_series:
      - series: 'timebox_pg_leaked_connections_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0+0x70
      - series: 'timebox_mysql_leaked_connections_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: 0x34 1x35
    alert_rule_test:
      - alertname: TimeboxConnectionsLeaking
        eval_time: 34m
        exp_alerts: []
      - alertname: TimeboxConnectionsLeaking
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'Pricing.price does not release its database connections.'
              runbook_url: alerts.md#timeboxconnectionsleaking
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxConnectionsLeaking
        eval_time: 68m
        exp_alerts: []

  - name: a leak before the series' first scrape fires
    interval: 1m
    input_series:
      - series: 'timebox_pg_leaked_connections_total{job="shop", class="Pricing", method="price", instance="a"}'
        values: _x5 1x40
    alert_rule_test:
      - alertname: TimeboxConnectionsLeaking
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'Pricing.price does not release its database connections.'
              runbook_url: alerts.md#timeboxconnectionsleaking
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
      - alertname: TimeboxConnectionsLeaking
        eval_time: 40m
        exp_alerts: []

  - name: a fault that is left on fires, and one of five minutes does not
    interval: 1m
    input_series:
      - series: 'timebox_faults_active{job="shop", class="Pricing", method="price", instance="a"}'
        values: 1x4 0x4 1x20
      - series: 'timebox_faults_active{job="shop", class="Pricing", method="price", instance="b"}'
        values: 0+0x30
    alert_rule_test:
      - alertname: TimeboxFaultLeftOn
        eval_time: 4m
        exp_alerts: []
      - alertname: TimeboxFaultLeftOn
        eval_time: 20m
        exp_alerts: []
      - alertname: TimeboxFaultLeftOn
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, class: Pricing, method: price }
            exp_annotations:
              summary: 'An injected fault is still active on Pricing.price.'
              runbook_url: alerts.md#timeboxfaultlefton
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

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
              runbook_url: alerts.md#timeboxretrystorm
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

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
              runbook_url: alerts.md#timeboxbreakeropen
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxbulkheadfull
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxbulkheadfull
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxabandonedworkgrowing
              dashboard_url: http://localhost:3001/d/timebox-method?var-job=shop&var-class=Pricing&var-method=price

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
              runbook_url: alerts.md#timeboxcompensationfailed
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxtasksunhandled
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxtaskslate
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxlimitcut
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop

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
              runbook_url: alerts.md#timeboxshedding
              dashboard_url: http://localhost:3001/d/timebox-overview?var-job=shop
