"""Runs tasks serially or over MPI, and stores each result so that a rerun does only what is missing.

The engine knows no astronomy. Its caller describes the work as flows, which are generators that yield tasks and are
sent the results. A whole run looks like this:

    with open_pool() as pool, claim_folder(folder):
        outcome = run_flows(flows, pool, folder, ...)

run.py      The main loop, which joins the three folders below, and its progress bar. Start reading here.
tasks/      What tasks and flows are, and which task runs next.
ranks/      The processes that run the tasks, with or without MPI.
store/      Everything that is kept on disk.
checks.py   The checks that `mpijeans doctor` makes of MPI and of the output folder.
process.py  What a run changes in the whole process, such as the handling of signals. It reads environment.toml.
user_modules.py  Loads the modules that a user names, in every process of a run.
errors.py   The errors that users see.

Other packages use only the names that are imported here.
"""

# ruff: noqa: F401
from mpijeans.engine.checks import Check, check_folder, check_launcher, check_mpi
from mpijeans.engine.errors import EngineError, FolderError, LaunchError, ModuleError, StoreError
from mpijeans.engine.ranks.launch import join_ranks, open_pool
from mpijeans.engine.ranks.pool import Pool, Ranks, call_isolated
from mpijeans.engine.run import Outcome, run_flows
from mpijeans.engine.store import require_format, write_atomically
from mpijeans.engine.store.folder import Failure, StageCounts, Status, claim_folder, read_status
from mpijeans.engine.store.hdf5 import open_record, read_record, read_seal, write_record
from mpijeans.engine.store.records import OnDemand, Record, decode, encode
from mpijeans.engine.tasks import Flow, Task
from mpijeans.engine.tasks.hashes import content_hash, derive_seed
from mpijeans.engine.user_modules import UserModule, adopt_modules, load_modules, loaded_modules, module_file
