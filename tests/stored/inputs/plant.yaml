# What shadow.yaml follows: more demand than the INP has, then a burst and a gauge that jumps.
format: 1
network: district.inp
duration: 66h
control_step: 30min
demand: {interpolate: true, multiplier: 1.15, noise: 0.03}
record: ["sensor.*.measured", "node.7.pressure"]
sensors:
  p5: {tag: node.5.pressure, noise: 0.02}
  p6: {tag: node.6.pressure, noise: 0.02}
  p8: {tag: node.8.pressure, noise: 0.02}
  p9: {tag: node.9.pressure, noise: 0.02}
  p10: {tag: node.10.pressure, noise: 0.02}
  q3: {tag: link.3.flow, noise: 0.05}
events:
  - {at: 52h, set: {node.8.burst: 1}}
  - {at: 57h, set: {sensor.p6.bias: 3}}
