"""Bench, chip, plan and twin files and plugins, as validated objects."""
