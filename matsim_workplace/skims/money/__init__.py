"""What trips cost: tolls, running costs, parking and fares, and what they are worth in time."""
