"""The ten policies of Feng et al., and their allocators."""
