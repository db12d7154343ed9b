# Prometheus and Grafana for examples/shop. The shop listens on loopback, which a container reaches only on the
# host's network. There "ports" has no effect, so each server is itself told to listen on loopback.
name: timebox
services:
  prometheus:
    image: prom/prometheus:v3.5.0
    network_mode: host
    command:
      - --config.file=/monitoring/compose/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ..:/monitoring:ro
  grafana:
    image: grafana/grafana:12.2.0
    network_mode: host
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SERVER_HTTP_PORT: '3001'
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_DISABLE_LOGIN_FORM: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/timebox-overview.json
    volumes:
      - ./datasources.yml:/etc/grafana/provisioning/datasources/timebox.yml:ro
      - ./dashboards.yml:/etc/grafana/provisioning/dashboards/timebox.yml:ro
      - ../grafana:/dashboards:ro
