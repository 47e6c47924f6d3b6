# The synthetic town fills from empty, with 100 % of a day's demand to give and no areas.
# Written by generate.py.
format: 1
network: town.inp
duration: 24h
control_step: 5min
record: ["node.*.pressure", "node.*.wet", "roof.*.volume", "link.trunk?1.flow"]

engine: transient
transient: {step: 1s, wave_speed: 300, start: empty}

demand:
  pressure_driven: {minimum: 0, required: 10}
leakage: {model: power, beta: 2.7e-08, alpha: 1.0}
roof_tanks: roof-tanks.csv
sources:
  inlet: {daily_volume: 12133}   # m³, of 9100 for customers and a third as much for leaks
