global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files:
  - ../prometheus/alerts.yml
scrape_configs:
  - job_name: shop
    static_configs:
      - targets: ['127.0.0.1:3000']
