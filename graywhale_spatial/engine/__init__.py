"""The model of a hypothesis: its year, the view of the population, and its likelihood. `year.py` holds the order."""
