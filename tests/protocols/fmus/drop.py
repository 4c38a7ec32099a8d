"""For FMI 3: a stone falls for 2 s, and the model ends the simulation when it meets the ground."""

from pythonfmu3 import DefaultExperiment, Float64, Fmi3Causality, Fmi3Slave, Fmi3StepResult


class Drop(Fmi3Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.default_experiment = DefaultExperiment(start_time=0.0, stop_time=2.0, step_size=0.5)
        self.start, self.height = 100.0, 0.0
        self.register_variable(Float64("start", causality=Fmi3Causality.input))
        self.register_variable(Float64("height", causality=Fmi3Causality.output))

    def do_step(self, current_time, step_size):
        self.height = self.start - 5 * (current_time + step_size) ** 2
        return Fmi3StepResult(terminateSimulation=self.height <= 0)
