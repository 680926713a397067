"""Files and survey alerts, turned into light curves."""
