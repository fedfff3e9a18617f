"""The parts of a scenario. Each has a frozen description, and most build a model that does the work."""
