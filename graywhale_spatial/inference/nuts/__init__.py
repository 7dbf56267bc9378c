"""The No-U-Turn sampler, and the checks of its chains."""
