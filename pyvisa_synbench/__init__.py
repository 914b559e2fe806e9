"""Where PyVISA finds the backend @synbench."""
