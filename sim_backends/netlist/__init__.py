"""A designer's netlist as the simulated chip, solved by ngspice."""
