"""The release of synbench."""

VERSION = "0.1.0"
