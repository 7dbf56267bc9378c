"""What a user declares: the Pydantic models, loading, scenarios and validation. Never imports JAX."""
