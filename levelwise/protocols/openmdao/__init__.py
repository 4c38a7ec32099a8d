"""An OpenMDAO component, group or problem as a Discipline."""
