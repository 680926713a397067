"""The `auto` ranking: what is measured on each curve, and how a population turns it into tail probabilities."""
