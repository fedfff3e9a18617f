"""Upper bounds on what any scheduler could have reached on an episode."""
