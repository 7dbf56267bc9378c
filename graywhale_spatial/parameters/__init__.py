"""The one parameter layer that simulation and every fitting method share."""
