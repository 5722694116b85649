"""The spline on which the tables of the dynamics are built."""
