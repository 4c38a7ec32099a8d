// How far the pot and its coil rise above the air around them. Given: power, and the coil's volume.

Group {
  Pot = Region[1]; Coil = Region[2]; Cooled = Region[7];
  Solid = Region[{Pot, Coil}];
}

Function {
  conductivity[Pot] = 50;
  conductivity[Coil] = 0.8;
  convection = 20;
}

Include "round.pro";

FunctionSpace {
  { Name Rise; Type Form0;
    BasisFunction {
      { Name shape; NameOfCoef nodal; Function BF_Node; Support Region[{Solid, Cooled}]; Entity NodesOf[All]; }
    }
  }
}

Formulation {
  { Name Conduction; Type FemEquation;
    Quantity { { Name rise; Type Local; NameOfSpace Rise; } }
    Equation {
      Integral { [conductivity[] * Dof{d rise}, {d rise}]; In Solid; Jacobian Body; Integration Points; }
      Integral { [convection * Dof{rise}, {rise}]; In Cooled; Jacobian Shell; Integration Points; }
      Integral { [-power / volume, {rise}]; In Coil; Jacobian Body; Integration Points; }
    }
  }
}

Resolution {
  { Name Steady;
    System { { Name Equations; NameOfFormulation Conduction; } }
    Operation { Generate[Equations]; Solve[Equations]; }
  }
}

PostProcessing {
  { Name Heat; NameOfFormulation Conduction;
    Quantity {
      { Name rise; Value { Term { [{rise}]; In Solid; Jacobian Body; } } }
      { Name mean; Value { Integral { [2 * Pi * {rise} / volume]; In Coil; Jacobian Body; Integration Points; } } }
    }
  }
}

PostOperation {
  { Name Report; NameOfPostProcessing Heat;
    Operation {
      Print[mean[Coil], OnGlobal, Format Table, File "rise.txt"];
      Print[rise, OnElementsOf Solid, File "temperature.pos"];
    }
  }
}
