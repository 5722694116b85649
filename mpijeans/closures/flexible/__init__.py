"""The flexible closure: any components on one radial grid, and the Jeans equations solved for their orbits."""
