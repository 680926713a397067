apiVersion: 1
providers:
  - name: foldwatch
    type: file
    options:
      path: /etc/grafana/dashboards
