"""Analyses of other programs' files. `synbench import --analyze` stores them as a run's steps."""
