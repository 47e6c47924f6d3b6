# The scenario as it was run, with its overrides.
format: 1
network: district.inp
duration: 12h
warm_up: 4h
control_step: 5min
demand: {interpolate: true}
valves:
  PRV:
    stroke_time: 10000s
    controller: {type: sd, node: '10', target: 22.45, gain: 0.0005}
tune:
  valve: [PRV]
  parameters:
    gain: [0.0001, 0.01]
  trials: 200
