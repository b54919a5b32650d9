"""How programs are compiled and run. All tuning for XLA lives here, and none of it changes a formula."""
