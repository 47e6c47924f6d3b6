# The scenario as it was run, with its overrides.
format: 1
network: district.inp
duration: 10s
control_step: 0.5s
record: [node.*.pressure]
engine: transient
transient:
  step: 0.05s
  friction: unsteady
  air_vessels:
    '7': {air: 0.05}
valves:
  PRV:
    controller: {type: pilot, target: 30, delay: 0.1s}
events:
- at: 3s
  over: 4s
  set: {node.10.burst: 1}
