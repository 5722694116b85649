"""From a job file to flows of tasks, and from their values to stored results."""

STAGES = ("sweep", "gather", "fit", "evidence", "calibrate")
