"""SBML models and PEtab problems, as problem files."""
