"""From inputs to a fileset, and a thin call of coffea's Runner."""
