"""What each question measures, what it costs, and how its values become an answer."""
