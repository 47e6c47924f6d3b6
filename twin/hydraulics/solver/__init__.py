"""Newton's method on the heads, and the states of links that open and shut by themselves."""
