"""Steps the named FMUs with FMPy, 100 times for 10 ms, and writes each one's `x` to fmpy.json.

The `x` of each goes to the `u` of the next, in a circle. A single FMU has a `u` of 0.5.
"""

import json
import os
import sys

import fmpy


def start(file):
    description = fmpy.read_model_description(file, validate=False)
    fmu = fmpy.instantiate_fmu(fmpy.extract(file, file + ".unpacked"), description, "CoSimulation")
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    if description.fmiVersion == "2.0":
        get, put = fmu.getReal, fmu.setReal
        fmu.setupExperiment(startTime=0, stopTime=1)
        fmu.enterInitializationMode()
    else:
        get, put = fmu.getFloat64, fmu.setFloat64
        fmu.enterInitializationMode(startTime=0, stopTime=1)
    fmu.exitInitializationMode()
    return fmu, lambda: get([references["x"]])[0], lambda value: put([references["u"]], [value])


def coupled(files):
    models = [start(file) for file in files]
    rows = [[read() for _, read, _ in models]]
    for step in range(100):
        for index, (fmu, _, write) in enumerate(models):
            write(rows[-1][index - 1])
            fmu.doStep(step / 100, 0.01)
        rows.append([read() for _, read, _ in models])
    return list(zip(*rows))


def single(file):
    times = {"stop_time": 1, "output_interval": 0.01}
    rows = fmpy.simulate_fmu(file, validate=False, start_values={"u": 0.5}, output=["x"], **times)
    return [rows["x"].tolist()]


files = [os.path.abspath(file) for file in sys.argv[1:]]
with open("fmpy.json", "w") as out:
    json.dump(single(*files) if len(files) == 1 else coupled(files), out)
# The FMUs that are written in Python may crash as this process ends.
os._exit(0)
