# The scrape job must be named volmon. Check a change with: promtool test rules rules.test.yml

groups:
  - name: volmon-market
    rules:
      # volmon has already kept these within its budget, so they need no `for`.
      # The counter catches an alert that opened and ended between two scrapes.
      # Only intraday bars have the next hour's volatility; there the model's own changes with every bar.
      - alert: VolmonTurbulence
        expr: >-
          (volmon_hour_volatility or volmon_annualised_volatility) and on (job, instance, symbol) (
            volmon_alert_firing == 1 or increase(volmon_alerts_total{kind="volatility", status="firing"}[1m]) > 0
          )
        labels: {severity: warning, audience: traders}
        annotations:
          summary: "{{ $labels.symbol }} has turned turbulent: its volatility is {{ $value | humanizePercentage }}."

      - alert: VolmonMarketTurbulence
        expr: volmon_group_market_volatility and volmon_group_alert_firing == 1
        labels: {severity: critical, audience: traders}
        annotations:
          summary: "{{ $labels.group }} is turbulent, market-wide: its volatility is {{ $value | humanizePercentage }}."

  - name: volmon-health
    rules:
      - alert: VolmonDown
        expr: up{job="volmon"} == 0 or absent(up{job="volmon"})
        for: 2m
        labels: {severity: critical, audience: operators}
        annotations:
          summary: volmon does not answer, so no market is being watched.

      - alert: VolmonFeedDown
        expr: max without (state) (volmon_feed_state{state="connected"}) == 0
        for: 2m
        labels: {severity: critical, audience: operators}
        annotations:
          summary: The feed {{ $labels.feed }} is not delivering.

      - alert: VolmonSymbolsStale
        expr: sum without (symbol) (volmon_symbol_stale) > 0
        for: 10m
        labels: {severity: warning, audience: operators}
        annotations:
          summary: "Symbols whose prices are overdue in an open market: {{ $value }}."

      - alert: VolmonMessagesUnreadable
        expr: >-
          sum without (reason) (rate(volmon_feed_discarded_total{reason=~"malformed|oversized|not_finite|error"}[10m]))
          > 0.05 * rate(volmon_feed_ticks_total[10m])
        for: 10m
        labels: {severity: warning, audience: operators}
        annotations:
          summary: The feed {{ $labels.feed }} cannot read many of its messages.

      - alert: VolmonOverloaded
        expr: increase(volmon_queue_dropped_ticks_total[10m]) > 0
        labels: {severity: critical, audience: operators}
        annotations:
          summary: volmon cannot keep up with {{ $labels.feed }}, and is dropping ticks.

      - alert: VolmonSinkStuck
        expr: volmon_outbox_depth > 0 and increase(volmon_sink_delivered_total[5m]) == 0
        for: 5m
        labels: {severity: critical, audience: operators}
        annotations:
          summary: "Alerts that are waiting for {{ $labels.sink }}: {{ $value }}."

      - alert: VolmonAlertsLost
        expr: increase(volmon_sink_dropped_total[1h]) > 0
        labels: {severity: critical, audience: operators}
        annotations:
          summary: Alerts for {{ $labels.sink }} were given up.

      - alert: VolmonStateUnsaved
        expr: volmon_checkpoint_age_seconds > 900
        labels: {severity: warning, audience: operators}
        annotations:
          summary: A crash now would lose the last {{ $value | humanizeDuration }}.

      - alert: VolmonPartitionUnread
        expr: volmon_cluster_unread_partitions > 0
        labels: {severity: critical, audience: operators}
        annotations:
          summary: "Partitions of the cluster that no worker is reading: {{ $value }}."

      - alert: VolmonReloadFailed
        expr: volmon_reload_failed == 1
        labels: {severity: warning, audience: operators}
        annotations:
          summary: The new configuration was refused, and the old one is still in use.
