"""A search that averages out noise, and recommends a point by its estimate."""
