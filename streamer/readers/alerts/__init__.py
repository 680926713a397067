"""Survey alerts to light curves.

`packets` tells a message's form, which `ztf`, `rubin`, `json_points` or a broker's own module turns into measurements.
`matching` finds the star, `photometry` merges the measurements with those that are known, and `assembly` makes a curve.
"""
