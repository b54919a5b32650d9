"""Files that appear whole or not at all, and chunks of finished fits."""
