"""Survey alerts to points of light curves: `packets` decodes, `matching` finds the star, `ztf` and `rubin` measure."""
