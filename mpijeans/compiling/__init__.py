"""Turns the inner loops of a fit into machine code with numba, and keeps that code for later runs.

- `kernels` has the decorators that mark a function as a kernel, which is a function to be compiled. Start there.
- `steps` joins the kernels of a model's components into one program.
- `vector_math` has fast versions of exp, log and erfcx for kernels to call.
- `fingerprints` gives each kernel a key that changes whenever its machine code would.
- `cache` stores machine code on disk under that key.
- `numba_internals` is the only file that uses parts of numba which are not documented.
- `self_test` checks, for `mpijeans doctor`, that all of this works with the installed numba.
"""

# These are the versions with which `numba_internals` is tested. setup.cfg must state the same range.
SUPPORTED_NUMBA = "numba>=0.61,<0.69"
HOW_TO_MEND_NUMBA = f"Run pip install '{SUPPORTED_NUMBA}', and add --force-reinstall if that changes nothing."
