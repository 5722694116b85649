"""The processes that run tasks. A launcher, such as mpiexec or srun, starts several of them, which MPI calls ranks.

start.py      The way in. It starts MPI if there is a launcher, and returns the right kind of pool.
launcher.py   What the environment says about the launcher.
pool.py       The interface of a pool of workers, and how one process runs tasks without MPI.
mpi.py        The same interface over MPI, in which rank 0 hands out the tasks.
worker.py     What the other ranks do meanwhile.
isolation.py  Sends a task to a child process, so that its crash cannot end the run.

Importing mpi.py or worker.py loads the MPI library. They are imported only under a launcher, so that an install
with no such library still runs serially.
"""
