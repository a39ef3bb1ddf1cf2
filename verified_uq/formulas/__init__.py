"""One expression graph: building it from text or SymPy, analysing it and evaluating it."""
