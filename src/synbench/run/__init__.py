"""The runner: it checks, rehearses, powers, acquires and resumes."""
