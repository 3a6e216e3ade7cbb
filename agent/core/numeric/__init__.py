"""The small linear algebra and optimisers that the core carries with it."""
