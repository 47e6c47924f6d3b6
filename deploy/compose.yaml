# The twin with Mosquitto, InfluxDB 2 and Grafana. First write the secrets: python deploy/make_env.py
# Every port is published on this machine's loopback only.

name: prvtwin

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

services:
  twin:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [serve, /project/deploy/scenario.yaml, --out, /data/out, --resume, --catch-up]
    environment:
      OPCUA_PASSWORD: ${OPCUA_PASSWORD:?run python deploy/make_env.py}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run python deploy/make_env.py}
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run python deploy/make_env.py}
      WEB_TOKEN: ${WEB_TOKEN:?run python deploy/make_env.py}
    volumes:
      - ./scenario.yaml:/project/deploy/scenario.yaml:ro
      - ../configs:/project/configs:ro
      - twin:/data
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/health')"]
      start_period: 3m   # the first start compiles the solver
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 30s
    depends_on: [mosquitto, influxdb]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    entrypoint: [sh, /etc/prvtwin/start.sh]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run python deploy/make_env.py}
    volumes:
      - ./mosquitto:/etc/prvtwin:ro
    ports: ["127.0.0.1:1883:1883"]

  influxdb:
    <<: *service
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: prvtwin
      DOCKER_INFLUXDB_INIT_BUCKET: twin
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?run python deploy/make_env.py}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?run python deploy/make_env.py}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    ports: ["127.0.0.1:8086:8086"]

  grafana:
    <<: *service
    image: grafana/grafana:12.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run python deploy/make_env.py}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run python deploy/make_env.py}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/prvtwin/dashboards/twin.json
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run python deploy/make_env.py}
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/twin.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/twin.yaml:ro
      - ./grafana/dashboard.json:/etc/prvtwin/dashboards/twin.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]

volumes:
  twin:
  influxdb:
  influxdb-config:
  grafana:
