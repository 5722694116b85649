"""The work of a run, and the order in which it is done.

task.py defines a task (one call of a function), a flow (a generator that asks for tasks), and the key under which a
task's result is stored. scheduler.py advances the flows as results come in, and chooses the tasks to run next.
"""
