"""Statistics, failure probabilities and reliable designs, beside OpenTURNS."""
