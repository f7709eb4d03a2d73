"""Sites, schedules, visibility and noise."""
