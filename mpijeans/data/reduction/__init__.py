"""From the columns of a star catalogue to members, their velocities, bins and counts."""
