"""From a hypothesis to a model that simulates. One file a process; `year.py` holds their order."""
