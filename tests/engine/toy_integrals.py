"""A nested sampling that asks its own run to stop, part of the way through."""

import os
import signal
from pathlib import Path

import numpy as np

from mpijeans.inference import evidence as nested


def gaussian_evidence(stop_marker):
    if not Path(stop_marker).exists():
        nested.CHECKPOINT_SECONDS = 0.0
    calls = 0

    def log_likelihood(cube):
        nonlocal calls
        calls += 1
        if calls == 400 and not Path(stop_marker).exists():
            Path(stop_marker).touch()
            os.kill(os.getppid(), signal.SIGUSR1)
            signal.pause()
        return -500 * np.sum((cube - 0.5) ** 2)

    run = nested.nested_sampling(log_likelihood, 2, "dynesty", 60, 1)
    return {"ln_z": run.ln_z, "error": run.error, "calls": calls}
