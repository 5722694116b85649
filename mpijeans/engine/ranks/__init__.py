"""The processes that run tasks. A launcher, such as mpiexec or srun, starts several of them, which MPI calls ranks.

launch.py  The way in. It starts MPI if there is a launcher, and returns the right kind of pool.
pool.py    How one process runs tasks, either itself or in a child whose crash cannot end the run.
mpi.py     The pool of several ranks, in which rank 0 hands out the tasks and the others run them.

Importing mpi.py loads the MPI library. It is imported only under a launcher, so that an install with no such library
still runs serially.
"""
