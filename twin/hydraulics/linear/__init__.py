"""The sparse symmetric system for the heads: ordered once, factorised at each iteration."""
