"""Sampling/importance resampling, and the learning of its proposal."""
