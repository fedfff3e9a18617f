"""The leaderboard: from a folder of results to ranked tables, and from those to files."""
