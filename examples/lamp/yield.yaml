name: yield of the lamp
serve:
  circuit: circuit.toml
  cooling: "cooling.py:cooling"
disciplines: [circuit, cooling]
parameters:
  ambient: {mean: 25, std: 3}
variables:
  resistance: {start: 6, relative_std: 0.02}
  height: {start: 30, units: mm, std: 0.3}
  gap: {start: 4, units: mm, std: 0.15}
constraints:
  light: {lower: 700}
  temperature: {upper: 100}
study: {kind: uncertainty}
