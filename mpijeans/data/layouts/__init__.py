"""From a file's bytes to its cells, which do not yet have a meaning.

`opening.read_file` tells the format and returns a `sheet.Sheet`. It has astropy read FITS, VOTable and CDS files. Text
goes to `text_rows`, which learns how to split the lines from `text_layout`, or from astropy if the file is ECSV.
`fixed_width` finds the columns of a table that are told apart by their place in the line.
`opening.read_list` takes a list of systems down the same road, and `lists` hands its rows over as text.
"""
