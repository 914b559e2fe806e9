"""Where PyVISA finds the backend `@synbench`."""

from synbench.visa_library import SynbenchVisa

WRAPPER_CLASS = SynbenchVisa
