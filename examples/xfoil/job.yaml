name: survey drone
serve:
  foil: foil.toml
  sizing: "drone.py:sizing"
variables:
  thickness: {start: 0.12, lower: 0.08, upper: 0.18}
  camber: {start: 0.02, lower: 0, upper: 0.06}
  area: {start: 0.8, lower: 0.4, upper: 1.5}
  aspect_ratio: {start: 10, lower: 6, upper: 20}
  speed: {start: 18, lower: 14, upper: 28}
  mass: {start: 8}
disciplines: [foil, sizing]
formulas:                                      # level flight at sea level
  loading: 9.81 * mass / area
  lift_coefficient: loading / (1.225 * speed**2 / 2)
  reynolds: 1.225 * speed * sqrt(area / aspect_ratio) / 1.79e-5
  stall_speed: sqrt(2 * loading / (1.225 * (1.05 + 6 * camber)))
objective: {minimize: mass}
constraints:
  stall_speed: {upper: 12}
  moment: {lower: -0.08}
