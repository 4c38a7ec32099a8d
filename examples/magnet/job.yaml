# The lightest magnet that holds 300 N across half a millimetre, without overheating or saturating its iron.
name: magnet
serve:
  mesh: mesh.toml
  field: field.toml
  heat: heat.toml
disciplines: [mesh, field, heat]
parameters:
  volts: {value: 24, units: V}
  resistivity: {value: 1.75e-8, units: ohm*m}
  per_kelvin: {value: 0.0039, units: 1/K}
  iron: {value: 7850, units: kg/m**3}
  copper: {value: 8960, units: kg/m**3}
variables:
  pole: {start: 12, lower: 6, upper: 25, units: mm}
  window: {start: 10, lower: 4, upper: 25, units: mm}
  depth: {start: 20, lower: 6, upper: 40, units: mm}
  base: {start: 6, lower: 2, upper: 12, units: mm}
  wall: {start: 12, lower: 6, upper: 25, units: mm}
  wire: {start: 0.28, lower: 0.15, upper: 0.6, units: mm}
  rise: {start: 60}
formulas:
  section: pi * wire**2 / 4
  turns: 0.55 * window * depth / section  # copper fills 55% of the window
  turn_length: pi * (2 * pole + window)
  resistance: resistivity * (1 + per_kelvin * rise) * turns * turn_length / section
  ampere_turns: {formula: turns * volts / resistance, units: A}
  power: {formula: volts**2 / resistance, units: W}
  coil_volume: turn_length * window * depth
  iron_volume: pi * ((pole**2 + wall**2) * depth + 2 * ((pole + window)**2 + wall**2) * base)
  mass: {formula: iron * iron_volume + 0.55 * copper * coil_volume, units: kg}
  in_pole: {formula: flux / (pi * pole**2), units: T}
  in_wall: {formula: flux / (pi * wall**2), units: T}
  in_base: {formula: flux / (2 * pi * pole * base), units: T}
objective: {minimize: mass}
constraints:
  pull: {lower: 300}
  rise: {upper: 90}
  in_pole: {upper: 1.5}
  in_wall: {upper: 1.5}
  in_base: {upper: 1.5}
