"""What a result says of the scatter of its outputs. All of it is sampled on models of the disciplines."""

from pydantic import BaseModel, Field

Interval = tuple[float, float]


class Histogram(BaseModel):
    entry: int = Field(description="Of the output, counted from 0.")
    edges: list[float]
    shares: list[float] = Field(description="Of all cases, between each edge and the next.")
    lower: float | None = Field(None, description="The entry's limit, in the output's own units.")
    upper: float | None = None


class OutputStatistics(BaseModel):
    """Lists have an entry for each of the output's. An error is half the width of a 95% interval."""

    mean: list[float]
    std: list[float]
    mean_error: list[float]
    std_error: list[float]
    quantiles: dict[str, list[float]] = Field(description="By level, such as `0.95`.")
    quantile_errors: dict[str, list[float]]
    failure_probability: list[float] | None = Field(None, description="Of missing its limit. Null if it has none.")
    failure_interval: list[Interval] | None = None
    first: dict[str, list[float]] = Field({}, description="By input: the share of the variance that it causes alone.")
    total: dict[str, list[float]] = Field({}, description="Likewise, with its interactions.")
    share_error: float | None = Field(None, description="The largest error of those shares.")
    histograms: list[Histogram] = Field([], description="Of a long output, only of the entries that matter most.")


class Statistics(BaseModel):
    failure_probability: float = Field(description="Of missing any limit, or of a failed analysis behind one.")
    failure_interval: Interval = Field(description="Its 95% interval.")
    outputs: dict[str, OutputStatistics]
    confirmed: bool = Field(description="Real calls have borne the models out. If not, all errors are widened.")
    samples: int = Field(description="The calls that the models rest on.")
    failed_calls: int = 0
    unanalysable: float = Field(0.0, description="The share of cases in which an analysis is expected to fail.")
    nominal_objective: float | None = Field(None, description="Of the optimum that ignores the scatter, on the models.")
    reliability_cost: float | None = Field(None, description="How much worse than that the returned design is.")
    reliability_cost_error: float | None = None
