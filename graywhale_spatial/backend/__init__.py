"""Compiling: XLA, which is always there; the LLVM kernels; and the cache. It knows nothing of whales."""
