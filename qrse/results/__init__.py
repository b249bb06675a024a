"""Results, measurements and scans: their stored form, summaries, plots and exports."""
