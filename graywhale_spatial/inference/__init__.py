"""Maximum likelihood, SIR and NUTS, on one likelihood and one parameter layer."""
