"""Everything that a run keeps on disk.

records.py  The plain data that tasks return, and its form as bytes.
files.py    Writes a file so that a kill cannot leave half of it. All the modules below use it.
batches.py  The results of single tasks, from which a run resumes.
folder.py   The claim that keeps a second run out of the folder, and the status of the latest run.
hdf5.py     The finished results, as one HDF5 file.
"""
