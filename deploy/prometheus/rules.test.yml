# Each case holds a series that must fire beside one that must not.

rule_files: [rules.yml]

tests:
  - name: an open alert fires until it ends
    interval: 1m
    input_series:
      - {series: 'volmon_annualised_volatility{symbol="CHF"}', values: 0.01 0.62 0.1}
      - {series: 'volmon_alert_firing{symbol="CHF"}', values: 0 1 0}
      - {series: 'volmon_annualised_volatility{symbol="BTC"}', values: 1.5x2}
      - {series: 'volmon_alert_firing{symbol="BTC"}', values: 0x2}
    alert_rule_test:
      - {alertname: VolmonTurbulence, eval_time: 0m}
      - alertname: VolmonTurbulence
        eval_time: 1m
        exp_alerts:
          - exp_labels: {symbol: CHF, severity: warning, audience: traders}
            exp_annotations: {summary: "CHF has turned turbulent: its volatility is 62%."}
      - {alertname: VolmonTurbulence, eval_time: 2m}

  - name: an alert between two scrapes is not missed, and a bad print is not turbulence
    interval: 15s
    input_series:
      - {series: 'volmon_annualised_volatility{symbol="A"}', values: 0.2x12}
      - {series: 'volmon_alert_firing{symbol="A"}', values: 0x12}
      - {series: 'volmon_alerts_total{symbol="A", kind="volatility", status="firing"}', values: 0 0 0 1x9}
      - {series: 'volmon_annualised_volatility{symbol="B"}', values: 0.2x12}
      - {series: 'volmon_alerts_total{symbol="B", kind="data", status="firing"}', values: 0 0 0 1x9}
    alert_rule_test:
      - alertname: VolmonTurbulence
        eval_time: 1m
        exp_alerts:
          - exp_labels: {symbol: A, severity: warning, audience: traders}
            exp_annotations: {summary: "A has turned turbulent: its volatility is 20%."}
      - {alertname: VolmonTurbulence, eval_time: 3m}

  - name: on intraday bars it gives the next hour's volatility
    interval: 1m
    input_series:
      - {series: 'volmon_annualised_volatility{symbol="BTC"}', values: 3.09x1}
      - {series: 'volmon_hour_volatility{symbol="BTC"}', values: 1.4x1}
      - {series: 'volmon_alert_firing{symbol="BTC"}', values: 0 1}
    alert_rule_test:
      - {alertname: VolmonTurbulence, eval_time: 0m}
      - alertname: VolmonTurbulence
        eval_time: 1m
        exp_alerts:
          - exp_labels: {symbol: BTC, severity: warning, audience: traders}
            exp_annotations: {summary: "BTC has turned turbulent: its volatility is 140%."}

  - name: a market-wide alert
    interval: 1m
    input_series:
      - {series: 'volmon_group_market_volatility{group="euro"}', values: 0.03 0.08}
      - {series: 'volmon_group_alert_firing{group="euro"}', values: 0 1}
    alert_rule_test:
      - {alertname: VolmonMarketTurbulence, eval_time: 0m}
      - alertname: VolmonMarketTurbulence
        eval_time: 1m
        exp_alerts:
          - exp_labels: {group: euro, severity: critical, audience: traders}
            exp_annotations: {summary: "euro is turbulent, market-wide: its volatility is 8%."}

  - name: a restart is not an outage
    interval: 1m
    input_series:
      - {series: 'up{job="volmon", instance="gone"}', values: 1 0x3}
      - {series: 'up{job="volmon", instance="restarted"}', values: 1 1 1 0 1}
    alert_rule_test:
      - alertname: VolmonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: volmon, instance: gone, severity: critical, audience: operators}
            exp_annotations: {summary: "volmon does not answer, so no market is being watched."}

  - name: nothing scrapes volmon
    interval: 1m
    alert_rule_test:
      - alertname: VolmonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: volmon, severity: critical, audience: operators}
            exp_annotations: {summary: "volmon does not answer, so no market is being watched."}

  - name: feeds and symbols
    interval: 1m
    input_series:
      - {series: 'volmon_feed_state{feed="kraken", state="connected"}', values: 1 0x20}
      - {series: 'volmon_feed_state{feed="binance", state="connected"}', values: 1 1 1 0 1x17}
      - {series: 'volmon_feed_state{feed="binance", state="failed"}', values: 0x20}
      - {series: 'volmon_symbol_stale{symbol="A"}', values: 1x20}
      - {series: 'volmon_symbol_stale{symbol="B"}', values: 0x20}
      - {series: 'volmon_feed_ticks_total{feed="mqtt"}', values: 0x20}
      - {series: 'volmon_feed_discarded_total{feed="mqtt", reason="malformed"}', values: 0+10x20}
      - {series: 'volmon_feed_ticks_total{feed="binance"}', values: 0+1000x20}
      - {series: 'volmon_feed_discarded_total{feed="binance", reason="malformed"}', values: 0+1x20}
      - {series: 'volmon_feed_discarded_total{feed="binance", reason="duplicate"}', values: 0+900x20}
      - {series: 'volmon_queue_dropped_ticks_total{feed="binance"}', values: 0 0 500x18}
    alert_rule_test:
      - alertname: VolmonFeedDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {feed: kraken, severity: critical, audience: operators}
            exp_annotations: {summary: The feed kraken is not delivering.}
      - {alertname: VolmonSymbolsStale, eval_time: 9m}
      - alertname: VolmonSymbolsStale
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, audience: operators}
            exp_annotations: {summary: "Symbols whose prices are overdue in an open market: 1."}
      - alertname: VolmonMessagesUnreadable
        eval_time: 15m
        exp_alerts:
          - exp_labels: {feed: mqtt, severity: warning, audience: operators}
            exp_annotations: {summary: The feed mqtt cannot read many of its messages.}
      - alertname: VolmonOverloaded
        eval_time: 2m
        exp_alerts:
          - exp_labels: {feed: binance, severity: critical, audience: operators}
            exp_annotations: {summary: "volmon cannot keep up with binance, and is dropping ticks."}
      - {alertname: VolmonOverloaded, eval_time: 15m}

  - name: sinks
    interval: 1m
    input_series:
      - {series: 'volmon_outbox_depth{sink="stuck"}', values: 0 3x10}
      - {series: 'volmon_sink_delivered_total{sink="stuck"}', values: 7x11}
      - {series: 'volmon_sink_dropped_total{sink="stuck"}', values: 0x11}
      - {series: 'volmon_outbox_depth{sink="busy"}', values: 0 3x10}
      - {series: 'volmon_sink_delivered_total{sink="busy"}', values: 0+5x11}
      - {series: 'volmon_sink_dropped_total{sink="busy"}', values: 0 0 1x9}
    alert_rule_test:
      - alertname: VolmonSinkStuck
        eval_time: 10m
        exp_alerts:
          - exp_labels: {sink: stuck, severity: critical, audience: operators}
            exp_annotations: {summary: "Alerts that are waiting for stuck: 3."}
      - alertname: VolmonAlertsLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {sink: busy, severity: critical, audience: operators}
            exp_annotations: {summary: Alerts for busy were given up.}

  - name: state and configuration
    interval: 1m
    input_series:
      - {series: volmon_checkpoint_age_seconds, values: 8 1200}
      - {series: volmon_reload_failed, values: 0 1}
      - {series: volmon_cluster_unread_partitions, values: 0 2}
    alert_rule_test:
      - {alertname: VolmonPartitionUnread, eval_time: 0m}
      - alertname: VolmonPartitionUnread
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, audience: operators}
            exp_annotations: {summary: "Partitions of the cluster that no worker is reading: 2."}
      - {alertname: VolmonStateUnsaved, eval_time: 0m}
      - {alertname: VolmonReloadFailed, eval_time: 0m}
      - alertname: VolmonStateUnsaved
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, audience: operators}
            exp_annotations: {summary: A crash now would lose the last 20m 0s.}
      - alertname: VolmonReloadFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, audience: operators}
            exp_annotations: {summary: "The new configuration was refused, and the old one is still in use."}
