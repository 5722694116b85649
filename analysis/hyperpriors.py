"""Prints the default hyperpriors of the flexible models, from a finished run of jobs/train-flexible.toml."""

import argparse
import sys

import tomli_w

import mpijeans

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    tables = {"cluster": {}, "dwarf": {}}
    for name, training in mpijeans.load(parser.parse_args().folder).trainings.items():
        system, _, strength = name.partition("-")
        if system not in tables or "-" in strength:
            continue
        if not training["converged"]:
            sys.exit(f"The training {name} is UNCONVERGED.")
        table = {key: float(f"{training[key]:.3g}") for key in ("alpha", "beta")}
        trend = [round(value, 3) for value in training["trend"]]
        tables[system][strength] = table | ({"trend": trend} if trend else {})
    print(f"# The inverse-gamma hyperpriors that jobs/train-flexible.toml gives.\n\n{tomli_w.dumps(tables)}", end="")
