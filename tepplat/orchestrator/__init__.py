"""The flow of a run: study -> grid -> model -> solve -> checks -> result."""
