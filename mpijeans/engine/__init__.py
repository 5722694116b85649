"""Runs tasks serially or over MPI, and stores each result so that a rerun does only what is missing."""

from .checks import Check, check_folder, check_launcher, check_mpi
from .claim import claim_folder
from .failures import EngineError, FolderError, LaunchError, StoreError
from .files import write_atomically
from .hdf5 import write_record
from .hdf5_reading import open_record, read_record, read_seal
from .identity import derive_seed
from .launch import open_pool
from .pool import Pool
from .ranks import Ranks, join_ranks
from .records import OnDemand, Record, encode
from .run import Outcome, run_flows
from .status import Failure, StageCounts, Status, read_status
from .tasks import Flow, Task

__all__ = [
    "Check",
    "EngineError",
    "Failure",
    "Flow",
    "FolderError",
    "LaunchError",
    "OnDemand",
    "Outcome",
    "Pool",
    "Ranks",
    "Record",
    "StageCounts",
    "Status",
    "StoreError",
    "Task",
    "check_folder",
    "check_launcher",
    "check_mpi",
    "claim_folder",
    "derive_seed",
    "encode",
    "join_ranks",
    "open_pool",
    "open_record",
    "read_record",
    "read_seal",
    "read_status",
    "run_flows",
    "write_atomically",
    "write_record",
]
