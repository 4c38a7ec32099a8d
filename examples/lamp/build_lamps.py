"""Prints 1,000 lamps built to tolerance about a result's design, as cases: python build_lamps.py reliable.json"""

import json
import sys
from pathlib import Path
from random import Random

design = {name: values[0] for name, values in json.loads(Path(sys.argv[1]).read_text())["variables"].items()}
scatter = Random(0).gauss
print("ambient,resistance,height,gap")
for _ in range(1000):
    lamp = design["resistance"] * scatter(1, 0.02), scatter(design["height"], 0.3), scatter(design["gap"], 0.15)
    print(scatter(25, 3), *lamp, sep=",")
