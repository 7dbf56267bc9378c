"""The published analyses, refitted: one module a paper."""
