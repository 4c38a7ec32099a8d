"""The wing of `levelwise demo`, solved in this process. Its disciplines are in app/demo/wing.py."""

from app.demo import wing
from app.demo.report import design_lines
from levelwise import solve

if __name__ == "__main__":
    print(*design_lines(solve(wing.job, wing.disciplines)), sep="\n")
