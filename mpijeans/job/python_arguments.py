from mpijeans.job.options import PythonArguments as PythonArguments
