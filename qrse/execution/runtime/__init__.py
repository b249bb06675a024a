"""What is IBM's alone: its client, jobs, limits and the journal of what was paid for."""
