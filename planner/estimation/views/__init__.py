"""Views of what a unit saw. Each gives one ratio, policy over design, of its probability."""
