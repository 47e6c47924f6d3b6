# A pilot valve that senses its outlet 0.1 s late is calm at 5 L/s, and hunts when the flow falls to 1 L/s.
format: 1
network: main.inp
duration: 4min
control_step: 1s
record_step: 0.1s

engine: transient
transient: {step: 0.01s, wave_speed: 1000}

valves:
  PRV:
    controller: {type: pilot, target: 30, delay: 0.1s}
events:
  - {at: 0, set: {node.users.burst: 0.87}}   # open taps, in L/s at 1 m
  - {at: 10s, set: {node.users.burst: 0.91}}
  - {at: 60s, over: 60s, set: {node.users.burst: 0.18}}
