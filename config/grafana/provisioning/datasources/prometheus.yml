apiVersion: 1
datasources:
  - name: Prometheus
    uid: wirepace-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    isDefault: true
    jsonData:
      timeInterval: 1s # The scrape interval, which Grafana sizes its rate windows by.
