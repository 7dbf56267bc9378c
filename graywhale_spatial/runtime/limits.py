"""Limits on input, far above real use. Each is checked before the memory it guards is allocated."""

FILE_BYTES = 20_000_000
TABLE_ROWS = 100_000
JSON_DEPTH = 32
YEARS = 5_000
MAX_AGE = 200
GROUPS = 500
AREAS = 2_000
STARTS = 100_000
DRAWS = 10_000_000_000
EFFECTIVE_SAMPLES = 1_000_000
REPLICATES = 1_000_000
