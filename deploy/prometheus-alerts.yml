# Example rules. Scrape the API's /metrics, each worker's STEADYHOOK_WORKER_METRICS_PORT and each
# outbox relay's --metrics-port.
groups:
  - name: steadyhook
    rules:
      - alert: SteadyhookPostgresDown
        expr: min(steadyhook_dependency_up{dependency="postgres"}) == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: Postgres is not answering or is read-only, so publishing fails with 503.
      - alert: SteadyhookTemporalDown
        expr: min(steadyhook_dependency_up{dependency="temporal"}) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Temporal is not answering. Events are accepted, and wait in Postgres.
      - alert: SteadyhookNothingIsSent
        expr: max(steadyhook_backlog_deliveries) > 0 unless sum(rate(steadyhook_attempts_total[5m])) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Deliveries are waiting and no worker makes attempts.
      - alert: SteadyhookBacklogIsOld
        expr: max(steadyhook_backlog_oldest_seconds) > 900
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: A due delivery has waited 15 minutes. An endpoint is at its limit, or capacity is short.
      - alert: SteadyhookMostAttemptsFail
        expr: >-
          sum(rate(steadyhook_attempts_total{outcome!="success"}[15m]))
          / sum(rate(steadyhook_attempts_total[15m])) > 0.5
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Over half of all attempts fail. Check DNS and the outbound network.
      - alert: SteadyhookDeadLetters
        expr: sum(increase(steadyhook_deliveries_finished_total{result="exhausted"}[1h])) > 0
        labels: { severity: ticket }
        annotations:
          summary: Deliveries have used up their attempts. Recover them before their payloads expire.
      - alert: SteadyhookLoopFailing
        expr: sum by (loop) (rate(steadyhook_loop_errors_total[5m])) > 0.1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: The {{ $labels.loop }} loop keeps failing. The worker's log has the cause.
      - alert: SteadyhookAttemptsPutOff
        expr: sum by (cause) (rate(steadyhook_attempts_put_off_total[5m])) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Webhooks wait because of our own {{ $labels.cause }}. The worker's log has the cause.
      - alert: SteadyhookOutboxIsBehind
        expr: max(steadyhook_outbox_lag_seconds) > 60
        for: 2m
        labels: { severity: page }
        annotations:
          summary: An outbox row has waited a minute. The relay's log says if it is paused.
      - alert: SteadyhookRelayIsPaused
        expr: min by (dependency) (steadyhook_outbox_dependency_up) == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: An outbox relay cannot use the {{ $labels.dependency }}. Its log has the cause.
      - alert: SteadyhookRelayIsGone
        expr: >-
          count(last_over_time(steadyhook_outbox_waiting_rows[1d]))
          unless count(steadyhook_outbox_waiting_rows)
        for: 2m
        labels: { severity: page }
        annotations:
          summary: No outbox relay reports any more, so rows are not being published.
      - alert: SteadyhookOutboxRowsRefused
        expr: max(steadyhook_outbox_refused_rows) > 0
        labels: { severity: ticket }
        annotations:
          summary: Outbox rows were refused. Their error column has the reason.
