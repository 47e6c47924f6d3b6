# A PLC shuts the valve in two seconds. Make `over` 30s to see the surge go.
format: 1
network: main.inp
duration: 20s
control_step: 1s
record_step: 0.01s

engine: transient
transient: {step: 0.01s, wave_speed: 1000, friction: unsteady}

valves:
  PRV:
    controller: {type: external}
events:
  - {at: 0, set: {node.users.burst: 2.7}}   # open taps: 15 L/s at 30 m
  - {at: 2s, over: 2s, set: {valve.PRV.command: 0}}
