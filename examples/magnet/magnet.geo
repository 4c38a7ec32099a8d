// Half a section through a round holding magnet, in metres: an iron pot with a coil in it, under an iron plate.
// The mesh is a grid with fixed counts, so that the results change smoothly with the sizes.

gap = 0.0005;
outer = Sqrt((pole + window)^2 + wall^2);  // the wall has the area of a disc of radius `wall`
far = 0.15;

radii[] = {0, pole, pole + window, outer, far};
across[] = {9, 11, 7, 13};
widening[] = {1, 1, 1, 1.5};
levels[] = {-far, -depth - base, -depth, 0, gap, gap + base, far};
along[] = {11, 5, 15, 4, 6, 11};
stretching[] = {1 / 1.5, 1, 1 / 1.2, 1, 1.3, 1.5};

// Whatever lies at column i and row j has the number 10 i + j + 1. Upright lines have 100 more.
For i In {0:4}
  For j In {0:6}
    Point(10 * i + j + 1) = {radii[i], levels[j], 0};
  EndFor
EndFor
For i In {0:4}
  For j In {0:6}
    n = 10 * i + j + 1;
    If (i < 4)
      Line(n) = {n, n + 10};
      Transfinite Curve{n} = across[i] Using Progression widening[i];
    EndIf
    If (j < 6)
      Line(100 + n) = {n, n + 1};
      Transfinite Curve{100 + n} = along[j] Using Progression stretching[j];
    EndIf
  EndFor
EndFor
For i In {0:3}
  For j In {0:5}
    n = 10 * i + j + 1;
    Curve Loop(n) = {n, 110 + n, -(n + 1), -(100 + n)};
    Plane Surface(n) = {n};
    Transfinite Surface{n};
  EndFor
EndFor

Physical Surface("pot", 1) = {2, 12, 22, 3, 23};
Physical Surface("coil", 2) = {13};
Physical Surface("plate", 3) = {5, 15, 25};
Physical Surface("gap", 4) = {4, 14, 24};
Physical Surface("air", 5) = {1, 11, 21, 6, 16, 26, 31:36};
Physical Curve("axis and far field", 6) = {101:106, 141:146, 1:31:10, 7:37:10};
Physical Curve("cooled", 7) = {2, 12, 22, 132, 133};
