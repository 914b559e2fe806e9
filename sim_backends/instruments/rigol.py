"""What Rigol's instruments have in common."""

from synbench.sim_backends.scpi_syntax import ScpiError


def in_rigols_words(error: ScpiError) -> ScpiError:
    return ScpiError(-113, "keyword cannot be found") if error.code in (-113, -114) else error
