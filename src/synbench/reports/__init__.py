"""Figures, HTML pages and JUnit files."""
