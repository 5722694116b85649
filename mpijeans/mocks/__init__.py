"""The systems on which we train and calibrate, and surveys of them. They share no numerical method with the fits.

`system` solves the Jeans equation in the classical way, and holds the truth behind a mock. `anisotropy`, `clusters` and
`dwarfs` draw systems at random, and `surveys` gives their radii and errors. `equilibria` serves `clusters`.
"""
