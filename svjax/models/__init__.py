"""Models and error laws: parameters, dynamics and simulation. No I/O and no pandas."""
