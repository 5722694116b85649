"""Turns a checked job into flows of tasks, runs them, and writes their results.

A *task* is one call of a function, which may run on any rank and whose result is stored. A *flow* is a generator that
runs on rank 0: it yields a list of tasks or of other flows, and is sent their results. A resumed run replays every
flow, and finds the results of its tasks in the store. A task's *cost* is a rough guess of its CPU seconds on one
modern core, by which tasks are ordered and a request for time is sized.

    run          plans a job and runs it, for the command line and for Python callers
    plan         makes the flows of a job, and estimates their cost
    train        finds the best smoothing strength for each of many mocks, and fits a hyperprior to them
    fit          fits one model, sums up its chains, and measures its evidence
    sampling     runs the chains of a fit until they agree
    calibrate    fits many mocks, to test the error bars
    publish      writes results.h5 and summary.json, and keeps earlier results safe
    code_digest  hashes the code that tasks run, so that an edit to it runs them again

`mpijeans --help` imports this file, so it must import nothing heavy.
"""

STAGES = ("sweep", "gather", "fit", "evidence", "calibrate")
