apiVersion: 1
providers:
  - name: wirepace
    type: file
    options:
      path: /etc/grafana/dashboards
