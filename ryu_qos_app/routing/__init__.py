"""From a request to a search for paths, and from a failed search to its reason."""
