route:
  receiver: traders
  group_by: [alertname]  # symbols that turn turbulent together make one message
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 12h
  routes:
    - receiver: operators
      matchers: ['audience="operators"']

# A receiver with no integration only shows alerts on Alertmanager's own page. Add slack_configs, email_configs, ...
receivers:
  - name: traders
  - name: operators

inhibit_rules:
  - source_matchers: ['alertname="VolmonFeedDown"']
    target_matchers: ['alertname="VolmonSymbolsStale"']
    equal: [instance]
