"""A forced integrator, as an FMU of FMI 2."""

import math

from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Python2(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.x, self.u = 1.0, 0.0
        self.register_variable(Real("x", causality=Fmi2Causality.output))
        self.register_variable(Real("u", causality=Fmi2Causality.input))

    def do_step(self, time, length):
        self.x += length * (math.sin(time) - self.u)
        return True
