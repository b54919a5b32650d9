"""Posteriors: by the filters with h integrated out, and by data augmentation."""
