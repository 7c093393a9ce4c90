apiVersion: 1

providers:
  - name: volmon
    type: file
    options:
      path: /etc/grafana/dashboards
