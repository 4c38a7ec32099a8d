// Integration over a body of revolution, for both solvers.

Jacobian {
  { Name Ring; Case { { Region All; Jacobian VolAxiSqu; } } }
  { Name Body; Case { { Region All; Jacobian VolAxi; } } }
  { Name Shell; Case { { Region All; Jacobian SurAxi; } } }
}

Integration {
  { Name Points;
    Case { { Type Gauss; Case { { GeoElement Line; NumberOfPoints 2; } { GeoElement Triangle; NumberOfPoints 6; } } } }
  }
}
