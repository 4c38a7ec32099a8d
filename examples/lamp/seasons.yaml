name: lamp, all year
serve:
  circuit: circuit.toml
  cooling: "cooling.py:cooling"
disciplines: [circuit, cooling]
scenarios:
  winter: {ambient: -10}
  summer: {ambient: 40}
variables:
  resistance: {start: 6, lower: 2, upper: 15}
  height: {start: 30, lower: 5, upper: 80, units: mm}
  gap: {start: 4, lower: 3, upper: 15, units: mm}
parameters:
  supply: {value: 12, units: V}
formulas:
  power: {formula: supply * current, units: W}
  efficacy: light / power
objective: {minimize: mass}
constraints:
  light: {lower: 700}
  temperature: {upper: 100}
  efficacy: {lower: 72}
