"""Monte Carlo studies: the design, running it, and what is measured and stored."""
