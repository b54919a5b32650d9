"""How programs are compiled and run. None of it changes a formula."""
