"""The commands, each a function whose parameters are its flags and whose docstring is its help.

To add one, write it here and list it in `cli.main`. A command imports the engine, Kafka and SciPy
inside its body, so that `--help` is quick.
"""
