"""Tools for setting up a site: find the sources on a broker, and check the configured inputs."""
