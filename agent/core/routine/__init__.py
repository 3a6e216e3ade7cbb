"""Learn from everyday operation: find the stretches that say something of the plant, and pool them."""
