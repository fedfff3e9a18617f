"""How the grants of a slot disturb each other: from powers to SINR."""
