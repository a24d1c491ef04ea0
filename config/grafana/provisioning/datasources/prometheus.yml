apiVersion: 1
datasources:
  - name: wirepace # Grafana replaces any data source of the same name.
    uid: wirepace
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 1s # The scrape interval, which Grafana sizes its rate windows by.
