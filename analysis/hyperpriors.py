"""Print the default hyperpriors of the flexible models, from a finished run of jobs/train-flexible.toml.

The output is the text of mpijeans/trained.toml.
"""

import argparse
import sys

import tomli_w

import mpijeans

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    tables = {"cluster": {}, "evolved": {}, "dwarf": {}}
    for name, training in mpijeans.load(parser.parse_args().folder).trainings.items():
        # The trainings that we ship are named SYSTEM-STRENGTH, where the strength is that of one spline's smoothing.
        system, _, strength = name.partition("-")
        if name == "spline-halo":
            system = "dwarf"
        if system not in tables or "-" in strength:
            continue
        if not training["converged"]:
            sys.exit(f"The training {name} is UNCONVERGED.")
        table = {key: float(f"{training[key]:.3g}") for key in ("alpha", "beta")}
        if len(training["trend"]) > 0:
            table["trend"] = [round(value, 3) for value in training["trend"]]
        tables[system][strength] = table
    print(f"# The inverse-gamma hyperpriors that jobs/train-flexible.toml gives.\n\n{tomli_w.dumps(tables)}", end="")
