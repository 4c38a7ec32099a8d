name: OpenMDAO's cantilever
register:
  beam: http://127.0.0.1:8100
variables:
  h: {start: 1, lower: 0.01, upper: 10}
disciplines: [beam]
objective: {minimize: compliance_comp.compliance}
constraints:
  volume_comp.volume: {equals: 0.01}
