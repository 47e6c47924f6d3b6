# The scenario as it was run, with its overrides.
format: 1
network: district.inp
start: 2026-01-05 00:00
control_step: 30min
demand: {interpolate: true}
record: [node.7.pressure]
shadow:
  learn: 2d
  mqtt: {}
  sensors:
  - {tag: node.5.pressure, column: sensor.p5.measured, mqtt: works/state}
  - {tag: node.6.pressure, column: sensor.p6.measured, mqtt: works/state}
  - {tag: node.8.pressure, column: sensor.p8.measured, mqtt: works/state}
  - {tag: node.9.pressure, column: sensor.p9.measured, mqtt: works/state}
  - {tag: node.10.pressure, column: sensor.p10.measured, mqtt: works/state}
  - {tag: link.3.flow, column: sensor.q3.measured, mqtt: works/state, noise: 0.05}
