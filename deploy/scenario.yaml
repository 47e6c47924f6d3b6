# What compose.yaml serves: the built-in district, at the speed of the wall clock.
format: 1
network: ../configs/district.inp
control_step: 10s
demand: {interpolate: true}
leakage: {model: power, beta: 4.9e-9, alpha: 1.0}
valves:
  PRV:
    stroke_time: 10000s
    controller: {type: hl, node: "10", target: 22.45}
record: ["node.*.pressure", "node.*.leak", "link.*.flow", "valve.*.*"]
history: {retention: 7d, series_retention: 30d}

# In its container the twin must listen on every address. compose.yaml publishes the ports on loopback only.
opcua:
  endpoint: "opc.tcp://0.0.0.0:4840"
  insecure: true   # no encryption: add `trust` before you publish the port to a network
  users:
    operator: {role: write, password_env: OPCUA_PASSWORD}
web: {host: 0.0.0.0, insecure: true, token_env: WEB_TOKEN}   # no encryption: add `tls` likewise
mqtt: {host: mosquitto, username: twin, password_env: MQTT_PASSWORD}
influx: {url: "http://influxdb:8086", org: prvtwin, bucket: twin, token_env: INFLUX_TOKEN}
