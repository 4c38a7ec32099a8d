"""Builds fmus/lag.c into FMUs, with gcc and FMPy's headers."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy

from tests.support.tools import program

SOURCE, HEADERS = Path(__file__).with_name("fmus") / "lag.c", Path(fmpy.__file__).with_name("c-code")
DESCRIPTION = """<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="lag" numberOfEventIndicators="0">
<{kind} modelIdentifier="lag"/>
<UnitDefinitions><Unit name="{unit}">{definition}</Unit></UnitDefinitions>
<DefaultExperiment startTime="0" stopTime="{stop}" stepSize="{step}"/>
<ModelVariables>
<ScalarVariable name="u" valueReference="0" causality="input"><Real start="1"/></ScalarVariable>
<ScalarVariable name="rate" valueReference="1" causality="input"><Real start="1"/></ScalarVariable>
<ScalarVariable name="y" valueReference="2" causality="output">
<Real unit="{unit}" relativeQuantity="{relative}"/></ScalarVariable>
<ScalarVariable name="steps" valueReference="3" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="slope" valueReference="3"><Real derivative="3"/></ScalarVariable>
</ModelVariables>
<ModelStructure><Derivatives><Unknown index="5"/></Derivatives></ModelStructure>
</fmiModelDescription>"""
USUAL = {"kind": "CoSimulation", "stop": 1, "step": 0.001, "unit": "m", "definition": "", "relative": "false"}


def compiled(folder, *flags):
    """The library, in which each function that lag.c leaves out does nothing."""
    names = set(re.findall(r"FMI2_Export \w+ +(\w+);", (HEADERS / "fmi2Functions.h").read_text()))
    idle = (f"int {name}() {{ return 0; }}\n" for name in names if f"{name}(" not in SOURCE.read_text())
    (folder / "idle.c").write_text("".join(idle))
    command = [program("gcc"), "-shared", "-fPIC", f"-I{HEADERS}", *flags, SOURCE, "idle.c", "-o", "lag.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "lag.so"


def packed(library, path, **description):
    with zipfile.ZipFile(path, "w") as fmu:
        fmu.writestr("modelDescription.xml", DESCRIPTION.format(**USUAL | description))
        fmu.write(library, f"binaries/{fmpy.platform}/lag{fmpy.sharedLibraryExtension}")
    return str(path)
