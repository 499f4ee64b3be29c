"""How fast a machine runs replicates, and whether its devices agree."""
