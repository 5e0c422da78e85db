apiVersion: 1
providers:
  - name: Process Twin
    type: file
    options:
      path: /etc/grafana/dashboards
