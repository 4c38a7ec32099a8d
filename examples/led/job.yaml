# Finds the four figures of an LED's model from its forward voltage, at 15 currents and two temperatures.
# bench.csv stands in for a test bench. It was made with ngspice and 2 mV of noise, from
# saturation 1e-18 A, ideality 2.6, resistance 0.35 ohm and band gap 3.4 eV.
name: calibrate an LED
serve: {led: led.toml}
disciplines: [led]
scenarios:
  cool: {temperature: 25}
  hot: {temperature: 85}
variables:
  decades: {start: -15, lower: -24, upper: -9}
  ideality: {start: 2, lower: 1, upper: 5}
  resistance: {start: 1, lower: 0.01, upper: 3}
  band_gap: {start: 3, lower: 2, upper: 4}
formulas:
  saturation: 10 ** decades
objective:
  fit:
    cool.forward: {to: {file: bench.csv, column: mV at 25 C}, std: 2, units: mV}
    hot.forward: {to: {file: bench.csv, column: mV at 85 C}, std: 2, units: mV}
