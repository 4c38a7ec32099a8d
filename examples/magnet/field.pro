// The magnetic field, with iron that does not saturate. Given: ampere_turns, window and depth.

Group {
  Pot = Region[1]; Coil = Region[2]; Plate = Region[3]; Gap = Region[4]; Air = Region[5]; Rim = Region[6];
  Iron = Region[{Pot, Plate}];
  Everywhere = Region[{Iron, Coil, Gap, Air}];
}

Function {
  vacuum = 4e-7 * Pi;
  gap = 0.0005;
  reluctivity[Iron] = 1 / (2000 * vacuum);
  reluctivity[Region[{Coil, Gap, Air}]] = 1 / vacuum;
  current_density[] = Vector[0, 0, -ampere_turns / (window * depth)];
}

Include "round.pro";

Constraint { { Name NoFluxOut; Case { { Region Rim; Value 0; } } } }

FunctionSpace {
  { Name Potential; Type Form1P;
    BasisFunction {
      { Name shape; NameOfCoef nodal; Function BF_PerpendicularEdge; Support Everywhere; Entity NodesOf[All]; }
    }
    Constraint { { NameOfCoef nodal; EntityType NodesOf; NameOfConstraint NoFluxOut; } }
  }
}

Formulation {
  { Name Magnetostatics; Type FemEquation;
    Quantity { { Name a; Type Local; NameOfSpace Potential; } }
    Equation {
      Integral { [reluctivity[] * Dof{d a}, {d a}]; In Everywhere; Jacobian Ring; Integration Points; }
      Integral { [-current_density[], {a}]; In Coil; Jacobian Ring; Integration Points; }
    }
  }
}

Resolution {
  { Name Static;
    System { { Name Equations; NameOfFormulation Magnetostatics; } }
    Operation { Generate[Equations]; Solve[Equations]; }
  }
}

PostProcessing {
  { Name Field; NameOfFormulation Magnetostatics;
    Quantity {
      { Name density; Value { Term { [{d a}]; In Everywhere; Jacobian Ring; } } }
      // Maxwell's stress on the plate, averaged over the height of the gap.
      { Name pull; Value { Integral { [Pi / (vacuum * gap) * (2 * CompY[{d a}]^2 - SquNorm[{d a}])];
        In Gap; Jacobian Ring; Integration Points; } } }
      // All the flux that goes round the coil, shared equally among its turns.
      { Name flux; Value { Integral { [-2 * Pi * CompZ[{a}] / (window * depth)];
        In Coil; Jacobian Ring; Integration Points; } } }
    }
  }
}

PostOperation {
  { Name Report; NameOfPostProcessing Field;
    Operation {
      Print[pull[Gap], OnGlobal, Format Table, File "pull.txt"];
      Print[flux[Coil], OnGlobal, Format Table, File "flux.txt"];
      Print[density, OnElementsOf Everywhere, File "flux.pos"];
    }
  }
}
