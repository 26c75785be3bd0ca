"""Day-ahead bidding for a river of hydropower stations. This module loads no NumPy."""
