# The synthetic town fills from empty, with 100 % of a day's demand to give and 2 areas.
# Written by generate.py.
format: 1
network: town.inp
duration: 5h
control_step: 5min
record: ["node.*.pressure", "node.*.wet", "roof.*.volume", "link.trunk?1.flow"]

engine: transient
transient: {step: 0.1s, wave_speed: 300, start: empty}

demand:
  pressure_driven: {minimum: 0, required: 10}
leakage: {model: power, beta: 2.7e-08, alpha: 1.0}
roof_tanks: roof-tanks.csv
sources:
  inlet: {daily_volume: 12133}   # m³, of 9100 for customers and a third as much for leaks

edits:
  shut: [p281, p282, p283, p284, p285, p286, p287, p288, p289]
  prvs:
    PRV-A1: {pipe: feedA1, setting: 26.8}
    PRV-A2: {pipe: feedA2, setting: 21.5}
    PRV-B1: {pipe: feedB1, setting: 26.8}
    PRV-B2: {pipe: feedB2, setting: 21.5}
    PRV-C1: {pipe: feedC1, setting: 26.6}
    PRV-C2: {pipe: feedC2, setting: 21.5}
    PRV-D1: {pipe: feedD1, setting: 26.6}
    PRV-D2: {pipe: feedD2, setting: 22.3}
