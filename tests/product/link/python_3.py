"""A forced integrator that leaks, as an FMU of FMI 3."""

from pythonfmu3 import Float64, Fmi3Causality, Fmi3Slave, Fmi3Variability


class Python3(Fmi3Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.time, self.x, self.u = 0.0, 0.0, 0.0
        continuous = Fmi3Variability.continuous
        self.register_variable(Float64("time", causality=Fmi3Causality.independent, variability=continuous))
        self.register_variable(Float64("x", causality=Fmi3Causality.output))
        self.register_variable(Float64("u", causality=Fmi3Causality.input, start=0.0))

    def do_step(self, time, length):
        self.x += length * (self.u + time - self.x)
        return True
