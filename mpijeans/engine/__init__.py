"""Runs tasks serially or over MPI, and stores each result so that a rerun does only what is missing."""

from mpijeans.engine.checks import Check, check_folder, check_launcher, check_mpi
from mpijeans.engine.claim import claim_folder
from mpijeans.engine.failures import EngineError, FolderError, LaunchError, StoreError
from mpijeans.engine.files import write_atomically
from mpijeans.engine.hdf5 import write_record
from mpijeans.engine.hdf5_reading import open_record, read_record, read_seal
from mpijeans.engine.identity import content_hash, derive_seed
from mpijeans.engine.isolation import call_isolated
from mpijeans.engine.launch import open_pool
from mpijeans.engine.pool import Pool
from mpijeans.engine.ranks import Ranks, join_ranks
from mpijeans.engine.records import OnDemand, Record, decode, encode
from mpijeans.engine.run import Outcome, run_flows
from mpijeans.engine.status import Failure, StageCounts, Status, read_status
from mpijeans.engine.tasks import Flow, Task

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
    "call_isolated",
    "check_folder",
    "check_launcher",
    "check_mpi",
    "claim_folder",
    "content_hash",
    "decode",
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
