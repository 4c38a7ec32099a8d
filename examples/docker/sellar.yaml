# Sellar's problem, on the disciplines that docker-compose.yml registers.
name: sellar
variables:
  z: {start: [5, 2], lower: [-10, 0], upper: 10}
  x: {start: 1, lower: 0, upper: 10}
  y1: {start: 1, lower: 0.001}
  y2: {start: 1}
disciplines: [sellar1, sellar2, performance]
objective: {minimize: f}
constraints:
  y1: {lower: 3.16}
  y2: {upper: 24}
