name: two-bar truss
register:
  truss: {url: "http://127.0.0.1:8100", concurrency: 2}
variables:
  diameter: {start: 60, lower: 10, upper: 200, units: mm}
  height: {start: 1, lower: 0.2, upper: 2}
disciplines: [truss]
objective: {minimize: mass}
constraints:
  stress: {upper: 400}
  buckling: {upper: 1}
