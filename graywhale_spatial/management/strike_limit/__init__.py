"""The International Whaling Commission's Gray Whale Strike Limit Algorithm.

`strike_limit` sets one block from tables; `StrikeLimitBatch` does the same for many replicates, block after block.
"""

from graywhale_spatial.management.strike_limit.batch import StrikeLimitBatch
from graywhale_spatial.management.strike_limit.single import StrikeLimit, strike_limit

__all__ = ["StrikeLimit", "StrikeLimitBatch", "strike_limit"]
