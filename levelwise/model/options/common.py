"""Options that every method takes."""

from pydantic import Field, StrictBool

from levelwise.model.fields import Count, Document, Positive, Seed


class CommonOptions(Document):
    max_iterations: Count = Field(500, description="Most trial steps.")
    max_calls: Count | None = Field(None, description="Most calls, values and Jacobians, over all disciplines.")
    max_seconds: Positive | None = Field(None, description="Most running time.")
    feasibility_tolerance: Positive = Field(1e-6, description="Largest violation accepted, in the user's units.")
    optimality_tolerance: Positive = Field(1e-6, description="Largest relative KKT residual accepted.")
    reuse: StrictBool = Field(True, description="Take calls that other jobs paid for, from versioned disciplines.")
    seed: Seed = Field(0, description="Of the sampling in a job with `failure_probability` or `sigmas`.")
    check_derivatives: StrictBool = Field(False, description="Compare each Jacobian with differences at the start.")
