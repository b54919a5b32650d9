"""The command line. Nothing outside this package imports Hydra or writes to the terminal."""
