# Stands in for a real plant: the synthetic town, but not as its INP file has it. scenario.yaml follows it.
#
#   twin serve plant.yaml --speed 6000

format: 1
network: ../town/town.inp
start: 2026-01-05 00:00
duration: 3d
control_step: 5min

demand: {multiplier: 0.76, noise: 0.1}         # the shadow is told 0.7, and nothing of the leakage
leakage: {model: power, beta: 4.9e-9, alpha: 1.0}
events:
  - {at: 0, set: {node.inlet.head_offset: 20}} # enough for the high ground
  - {at: 58h, set: {node.n120.burst: 0.7}}     # about 5 L/s
  - {at: 64h, set: {sensor.n221.bias: 2}}      # a gauge jumps by 2 m

sensors:
  n3: {tag: node.n3.pressure, noise: 0.02, resolution: 0.01}
  n14: {tag: node.n14.pressure, noise: 0.02, resolution: 0.01}
  n27: {tag: node.n27.pressure, noise: 0.02, resolution: 0.01}
  n58: {tag: node.n58.pressure, noise: 0.02, resolution: 0.01}
  n72: {tag: node.n72.pressure, noise: 0.02, resolution: 0.01}
  n90: {tag: node.n90.pressure, noise: 0.02, resolution: 0.01}
  n103: {tag: node.n103.pressure, noise: 0.02, resolution: 0.01}
  n131: {tag: node.n131.pressure, noise: 0.02, resolution: 0.01}
  n148: {tag: node.n148.pressure, noise: 0.02, resolution: 0.01}
  n170: {tag: node.n170.pressure, noise: 0.02, resolution: 0.01}
  n185: {tag: node.n185.pressure, noise: 0.02, resolution: 0.01}
  n200: {tag: node.n200.pressure, noise: 0.02, resolution: 0.01}
  n221: {tag: node.n221.pressure, noise: 0.02, resolution: 0.01}
  n236: {tag: node.n236.pressure, noise: 0.02, resolution: 0.01}
  n252: {tag: node.n252.pressure, noise: 0.02, resolution: 0.01}
  trunkA1: {tag: link.trunkA1.flow, noise: 0.1}
  trunkB1: {tag: link.trunkB1.flow, noise: 0.1}
  trunkC1: {tag: link.trunkC1.flow, noise: 0.1}
  trunkD1: {tag: link.trunkD1.flow, noise: 0.1}

record: ["sensor.*.measured"]
mqtt: {embedded: true, port: 1883, prefix: plant}
