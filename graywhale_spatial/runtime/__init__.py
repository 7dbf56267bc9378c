"""Services that know nothing of whales: errors, files, progress, JAX settings and parallel work."""
