name: sellar over three protocols
register:
  sellar1: http://127.0.0.1:8101
  sellar2: {url: "http://127.0.0.1:8102", protocol: umbridge, inputs: [z, y1], outputs: [y2]}
  performance: {url: "grpc://127.0.0.1:8103", protocol: philote}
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
