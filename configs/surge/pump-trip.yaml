# The pump loses its power, and the columns part at the knee. An air vessel prevents that:
#   --set "transient.air_vessels={delivery: {air: 1.5, throttle: 0.002}}"
format: 1
network: rising-main.inp
duration: 60s
control_step: 1s
record_step: 0.05s

engine: transient
transient:
  step: 0.01s
  wall: {material: ductile_iron, thickness: 0.007}
  friction: unsteady
  pumps:
    pump: {run_down: 1s}

events:
  - {at: 2s, set: {link.pump.status: 0}}
