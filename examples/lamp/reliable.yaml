name: reliable lamp
serve:
  circuit: circuit.toml
  cooling: "cooling.py:cooling"
disciplines: [circuit, cooling]
parameters:
  ambient: {mean: 25, std: 3}
variables:
  resistance: {start: 6, lower: 2, upper: 15, relative_std: 0.02}
  height: {start: 30, lower: 5, upper: 80, units: mm, std: 0.3}
  gap: {start: 4, lower: 3, upper: 15, units: mm, std: 0.15}
objective: {minimize: mass}
constraints:
  light: {lower: 700, failure_probability: 0.01}
  temperature: {upper: 100, failure_probability: 0.01}
