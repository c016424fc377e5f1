"""A thin call of coffea's Runner."""
