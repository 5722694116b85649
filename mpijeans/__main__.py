from mpijeans.cli import main

main(prog_name="mpijeans")
