"""Speed and accuracy against the method as the papers run it."""
