# Follows the town of plant.yaml, by fifteen gauges and four flow meters.
#
#   twin shadow scenario.yaml

format: 1
network: ../town/town.inp
start: 2026-01-05 00:00     # when the INP's patterns begin
duration: 3d                # without it, the shadow runs until it is stopped
control_step: 5min
demand: {multiplier: 0.7}
events: [{at: 0, set: {node.inlet.head_offset: 20}}]
record: ["node.*.pressure"]

shadow:
  learn: 2d                 # a week is better, as it covers the weekend
  mqtt: {port: 1883}        # the plant's broker
  sensors:                  # `column` names the reading in an export, and in a JSON message
    - {tag: node.n3.pressure, column: sensor.n3.measured, mqtt: plant/state}
    - {tag: node.n14.pressure, column: sensor.n14.measured, mqtt: plant/state}
    - {tag: node.n27.pressure, column: sensor.n27.measured, mqtt: plant/state}
    - {tag: node.n58.pressure, column: sensor.n58.measured, mqtt: plant/state}
    - {tag: node.n72.pressure, column: sensor.n72.measured, mqtt: plant/state}
    - {tag: node.n90.pressure, column: sensor.n90.measured, mqtt: plant/state}
    - {tag: node.n103.pressure, column: sensor.n103.measured, mqtt: plant/state}
    - {tag: node.n131.pressure, column: sensor.n131.measured, mqtt: plant/state}
    - {tag: node.n148.pressure, column: sensor.n148.measured, mqtt: plant/state}
    - {tag: node.n170.pressure, column: sensor.n170.measured, mqtt: plant/state}
    - {tag: node.n185.pressure, column: sensor.n185.measured, mqtt: plant/state}
    - {tag: node.n200.pressure, column: sensor.n200.measured, mqtt: plant/state}
    - {tag: node.n221.pressure, column: sensor.n221.measured, mqtt: plant/state}
    - {tag: node.n236.pressure, column: sensor.n236.measured, mqtt: plant/state}
    - {tag: node.n252.pressure, column: sensor.n252.measured, mqtt: plant/state}
    - {tag: link.trunkA1.flow, column: sensor.trunkA1.measured, mqtt: plant/state, noise: 0.1}
    - {tag: link.trunkB1.flow, column: sensor.trunkB1.measured, mqtt: plant/state, noise: 0.1}
    - {tag: link.trunkC1.flow, column: sensor.trunkC1.measured, mqtt: plant/state, noise: 0.1}
    - {tag: link.trunkD1.flow, column: sensor.trunkD1.measured, mqtt: plant/state, noise: 0.1}

web: {port: 8080}           # the dashboard, at http://127.0.0.1:8080
