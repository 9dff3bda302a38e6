"""The Pyomo models: investment, one operating state, and DC physics."""
