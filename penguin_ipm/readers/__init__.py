"""Files as people keep them, turned into checked tables. Only this layer opens inputs."""
