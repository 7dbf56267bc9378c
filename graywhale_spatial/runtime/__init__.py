"""Services that know nothing of whales: errors, limits, progress, random streams and parallel work."""
