# yaml-language-server: $schema=../docs/job.schema.json
#
# Serve the three disciplines, start `levelwise serve`, and then `levelwise submit examples/sellar.yaml`:
#   levelwise discipline serve examples/sellar.py:sellar1 --port 8101
#   levelwise discipline serve examples/sellar.py:sellar2 --port 8102
#   levelwise discipline serve examples/sellar.py:performance --port 8103
name: sellar
register:
  sellar1: http://127.0.0.1:8101
  sellar2: http://127.0.0.1:8102
  performance: http://127.0.0.1:8103
variables:
  z: {start: [5, 2], lower: [-10, 0], upper: 10}
  x: {start: 1, lower: 0, upper: 10}
  y1: {start: 1, lower: 1e-3}
  y2: {start: 1}
disciplines: [sellar1, sellar2, performance]
objective: {minimize: f}
constraints:
  y1: {lower: 3.16}
  y2: {upper: 24}
