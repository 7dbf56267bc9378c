"""The model that a hypothesis builds: its labelled inputs, and running it for batches of draws."""
