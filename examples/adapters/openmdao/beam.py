"""The cantilever that ships with OpenMDAO, unchanged. Run this file for the optimum that its own driver finds."""

import openmdao.api as om
from openmdao.test_suite.test_examples.beam_optimization.beam_group import BeamGroup


def beam():
    return BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=10)


def own_optimum():
    problem = om.Problem(beam(), om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False), reports=False)
    problem.setup()
    problem.run_driver()
    return problem.get_val("compliance_comp.compliance").item(), problem.get_val("h")


if __name__ == "__main__":
    print("compliance {:.3f} at heights {}".format(*own_optimum()))
