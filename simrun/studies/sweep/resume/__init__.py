"""Going on with a sweep that was stopped, and knowing that it is the same sweep."""
