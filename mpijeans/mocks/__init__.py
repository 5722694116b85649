"""The systems on which we train and calibrate, and surveys of them. They share no numerical method with the fits.

`system` solves the Jeans equation in the classical way. `anisotropy`, `clusters` and `dwarfs` draw systems at random,
`surveys` gives their radii and errors, and `truth` holds what is known of a mock.
"""
