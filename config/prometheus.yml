# Scrapes a paced run on this machine: prometheus --config.file=config/prometheus.yml
global:
  scrape_interval: 1s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: wirepace
    static_configs:
      - targets: ["127.0.0.1:9464"]
