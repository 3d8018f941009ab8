"""One module per command or group of commands, each with `register(cli: typer.Typer)`.

Every module is imported at start-up, so heavy imports belong inside the command's function.
"""
