# The built-in district: ten nodes behind one pressure reducing valve, steered from the far end.
#
#   twin run FILE                 one day, as fast as it goes
#   twin serve FILE --speed 300   live, five minutes each second, until Ctrl-C
#
# Units are m, L/s, m³ and s. Times are seconds, or 90s, 5min, 48h, 7d.
# Override any key with --set, as in --set valves.PRV.controller.target=25.

format: 1
network: district.inp

# duration: 48h               # default: the INP's; `serve` goes on until it is stopped
control_step: 5min            # how often the controller acts
warm_up: 2h                   # the valve's score leaves this part out

demand:
  interpolate: true           # glide between the pattern's hourly values
  # noise: 0.1                # random demand at each node, as a share

leakage: {model: power, beta: 4.9e-9, alpha: 1.0}   # grows with pressure: this is what the valve saves

valves:
  PRV:
    curve: {c1: 1.5, c2: 2.8} # head loss against opening; or a maker's table of Kv
    stroke_time: 10000s       # from shut to fully open
    controller: {type: hl, node: "10", target: 22.45}   # hold 22.45 m at the critical node
    # Other laws to try in its place:
    # controller: {type: sd, node: "10", target: 22.45, gain: 0.001}
    # controller: {type: adaptive, node: "10", target: 22.45}
    # controller: {type: fixed, target: 26.22}
    # controller: {type: external, node: "10", target: 22.45}   # a PLC writes valve.PRV.command
    # controller: {type: "cautious.py:Cautious", node: "10", target: 22.45}   # a law of your own

# Sound until a fault is set, by an event or from the dashboard.
sensors: {gauge: {tag: node.10.pressure}}
actuators: {PRV: {}}

# events:                     # a hydrant opens at 06:00, and shuts two hours later
#   - {at: 6h, set: {node.7.extra_demand: 10}}
#   - {at: 8h, over: 30s, set: {node.7.extra_demand: 0}}

record: ["node.*.pressure", "node.*.head", "link.*.flow", "valve.*.*"]   # the columns of series.csv

# What `twin serve` turns on, all on this machine only. `twin run` opens no port.
web: {port: 8080}             # the dashboard, at http://127.0.0.1:8080
opcua: {endpoint: "opc.tcp://127.0.0.1:4840"}
mqtt: {embedded: true, port: 1883, prefix: twin}   # without `embedded`, it connects to your own broker
# modbus: {port: 5020}
# influx: {url: "http://127.0.0.1:8086", bucket: twin}
