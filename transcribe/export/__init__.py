"""Stand-alone scripts for CasADi, Pyomo and Gekko."""
