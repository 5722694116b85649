"""Lets `python -m mpijeans` stand for the command."""

from mpijeans.cli import main

main(prog_name="mpijeans")
